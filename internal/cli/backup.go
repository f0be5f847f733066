package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/durable"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/backup"
)

func (a *app) backup() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:   "backup FILE",
		Short: "Save all of a live server's data in one sealed file",
		Long: `Save all of a live server's data, as of one revision, in a file that opens only
with the server's root key. FILE appears, or is replaced, only once the server
has verified the backup and it has been read back from the disk.`,
		Example:           "  keywell backup keywell.backup",
		Args:              takes("FILE"),
		ValidArgsFunction: cobra.FixedCompletions(nil, cobra.ShellCompDirectiveDefault),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		ctx, stop := untilStopped(ctx)
		defer stop()
		if info, err := os.Stat(args[0]); args[0] == "-" || err == nil && !info.Mode().IsRegular() {
			return usagef("FILE must be a plain file, so that it can be read back")
		}
		received := &receiver{progress: progress{app: a}}
		err := durable.Write(args[0], func(file *os.File) error {
			received.file = file
			defer received.end()
			if err := c.Backup(ctx, received); err != nil {
				return err
			}
			return backup.CheckSum(io.NewSectionReader(file, 0, received.size), received.size)
		})
		if err != nil {
			return err
		}
		return a.printf(map[string]any{"file": args[0], "bytes": received.size}, "Saved and verified %s (%s).", args[0],
			byteSize(received.size))
	})
}

type receiver struct {
	progress
	file *os.File
	size int64
}

func (r *receiver) Write(data []byte) (int, error) {
	r.size += int64(len(data))
	r.report("receiving", r.size, 0)
	return r.file.Write(data)
}

func (a *app) restore() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE --data DIR",
		Short: "Fill an empty database from a backup",
		Long: `Check the whole of a backup, and then fill an empty database from it: SQLite in
DIR, or the PostgreSQL of --database, whichever the backup came from. It needs
the root key of the server that made the backup, as "keywell server" does.`,
		Example: `  keywell restore keywell.backup --data /var/lib/keywell
  keywell restore keywell.backup --data /var/lib/keywell --database postgres://keywell@db/keywell
  keywell restore keywell.backup --check`,
		Args: takes("FILE"),
	}
	data, flags := addDataFlags(cmd, "the `DIR` of the first node's data"), cmd.Flags()
	revoke := flags.Bool("revoke-tokens", false, "revoke every token, and make a new first admin token")
	check := flags.Bool("check", false, "only check the backup")
	outputFlag(cmd, outputTable, outputJSON)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if data.given.DataDir == "" && !*check {
			return usagef("--data is required: the DIR of the first node's data")
		}
		settings, err := data.settings()
		if err != nil {
			return err
		}
		shown := &progress{app: a}
		defer shown.end()
		content, file, err := openBackup(args[0], shown)
		if err != nil {
			return err
		}
		defer content.Close()
		ctx, stop := untilStopped(cmd.Context())
		defer stop()
		var manifest backup.Manifest
		verb := "Restored"
		if *check {
			verb = "Verified"
			manifest, err = server.Verify(ctx, settings, file)
		} else {
			manifest, err = server.Restore(ctx, settings, file, *revoke)
		}
		shown.end()
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		if !*check {
			a.tellOfTokens(settings, *revoke)
			a.tellOfEntries(ctx, settings)
		}
		return a.printf(manifest, "%s revision %d of %s: %s and %s.", verb, manifest.Revision, cellText(manifest.CreatedAt),
			count(int(manifest.Rows("secrets")), "secret"), count(int(manifest.Rows("bundles")), "bundle"))
	}
	return cmd
}

func openBackup(name string, shown *progress) (io.Closer, backup.File, error) {
	content, err := os.Open(name)
	if err != nil {
		return nil, backup.File{}, err
	}
	info, err := content.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s must be a plain file, because it is checked first and then read again", name)
	}
	if err != nil {
		return nil, backup.File{}, errors.Join(err, content.Close())
	}
	report := func(pass string, done int64) { shown.report(pass, done, info.Size()) }
	return content, backup.File{Content: content, Size: info.Size(), Progress: report}, nil
}

func (a *app) tellOfTokens(settings server.Settings, revoked bool) {
	switch {
	case !revoked:
		a.notef(
			"warning: tokens that were revoked since the backup are valid again, as are deleted policies. Revoke them anew, or restore " +
				"with --revoke-tokens.")
	case settings.AdminToken != "":
		a.notef("Every token was revoked. The new admin token is KEYWELL_ADMIN_TOKEN.")
	default:
		a.notef("Every token was revoked. A new admin token is in %s.", server.AdminTokenFile(settings.DataDir))
	}
}

// tellOfEntries only warns, for the restore itself is done.
func (a *app) tellOfEntries(ctx context.Context, settings server.Settings) {
	missing, err := server.MissingEntries(ctx, settings)
	if err != nil {
		a.notef("warning: the outside vaults could not be checked: %v", err)
	}
	unchecked := map[string]int{}
	for _, m := range missing {
		if m.Err == nil {
			a.notef("warning: version %d of %s in the tenant %s is lost: the vault %s no longer has its entry %s", m.Version, m.Path,
				m.Tenant, m.Vault, m.Entry)
		} else {
			unchecked[m.Err.Error()]++
		}
	}
	for why, versions := range unchecked {
		a.notef("warning: %s in an outside vault could not be checked: %s. --config names the file with the vaults.",
			count(versions, "version"), why)
	}
}
