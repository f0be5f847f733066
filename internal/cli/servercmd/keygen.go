package servercmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/cli/command"
)

// Keygen returns the command `keywell keygen`.
func Keygen(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keygen",
		Short: "Print a new root key",
		Long: `Print a new root key: 32 random bytes in base64. A server's data is lost without
its key. If the settings name a rootKeyService, the key is wrapped by that.`,
		Example: "  (umask 077; keywell keygen > root.key)",
		Args:    command.Takes(),
	}
	flags := new(serverFlags)
	flags.addFile(cmd)
	flagsFromEnv(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		file, err := flags.readFile()
		if err != nil {
			return err
		}
		key, err := file.NewRootKey(cmd.Context())
		if err == nil {
			_, err = fmt.Fprintln(cli.Stdout, key)
		}
		return err
	}
	return cmd
}
