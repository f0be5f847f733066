package servercmd

import (
	"context"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/durable"
	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/service/backup"
)

// Backup returns the command `keywell backup`.
func Backup(cli *command.CLI) *cobra.Command {
	return cli.Remote(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save all of a live server's data in one sealed file",
		Long: `Save all of a live server's data, as of one revision, in a file that opens only
with the server's root key. FILE appears, or is replaced, only once the server
has verified the backup and it has been read back from the disk.`,
		Example:           "  keywell backup keywell.backup",
		Args:              command.Takes("FILE"),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		ctx, stop := command.UntilStopped(ctx)
		defer stop()
		if info, err := os.Stat(args[0]); args[0] == "-" || err == nil && !info.Mode().IsRegular() {
			return command.Usagef("FILE must be a plain file, so that it can be read back")
		}
		received := &receiver{bar: cli.Progress()}
		err := durable.Write(args[0], func(file *os.File) error {
			received.file = file
			defer received.bar.End()
			if err := c.Backup(ctx, received); err != nil {
				return err
			}
			return backup.CheckSum(io.NewSectionReader(file, 0, received.size), received.size)
		})
		if err != nil {
			return err
		}
		return cli.Printf(map[string]any{"file": args[0], "bytes": received.size}, "Saved and verified %s (%s).", args[0],
			command.ByteSize(received.size))
	})
}

type receiver struct {
	bar  *command.Progress
	file *os.File
	size int64
}

func (r *receiver) Write(data []byte) (int, error) {
	r.size += int64(len(data))
	r.bar.ShowBytes("receiving", r.size, 0)
	return r.file.Write(data)
}
