package servercmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/server"
)

// Recover returns the command `keywell recover`.
func Recover(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "recover (--data DIR | --database URL)",
		Short: "Make an admin token with the root key, when every other is lost",
		Long: `Make an admin token, and print it. This needs no token: it needs the root key,
as "keywell server" does, and reaches the database by itself. The servers may
go on running. The new token is announced and audited like any other.`,
		Example: "  KEYWELL_ROOT_KEY_FILE=root.key keywell recover --data /var/lib/keywell > admin.token",
		Args:    command.Takes(),
	}
	flags := addDataFlags(cmd, "the `DIR` that has the SQLite database")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if flags.given.DataDir == "" && flags.given.Database == "" {
			return command.Usagef("--data or --database is required")
		}
		settings, err := flags.settings()
		if err != nil {
			return err
		}
		token, err := server.Recover(cmd.Context(), settings)
		if err != nil {
			return err
		}
		cli.Notef("Made the admin token \"recovery\". Keep it safe: it is not shown again.")
		_, err = fmt.Fprintln(cli.Stdout, token)
		return err
	}
	return cmd
}
