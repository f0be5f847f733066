package servercmd

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/server"
)

// MigrateSchema returns the command `keywell migrate schema`.
func MigrateSchema(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "schema",
		Short: "Bring the database's schema up to date, and exit",
		Long: `Bring the database's schema up to date, and exit. A server does the same as it
starts; run this first to have a failure stop an upgrade before any node is replaced.

It needs no root key, and is safe to run again. On SQLite, stop the server first.`,
		Example: `  keywell migrate schema --database postgres://keywell@db/keywell
  keywell migrate schema --data /var/lib/keywell`,
		Args: command.Takes(),
	}
	var settings server.Settings
	cmd.Flags().StringVar(&settings.DataDir, "data", "", "the `DIR` of a server on SQLite")
	cmd.Flags().StringVar(&settings.Database, "database", "", "the `URL` of a PostgreSQL database, instead of SQLite")
	flagsFromEnv(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if settings.DataDir == "" && settings.Database == "" {
			return command.Usagef("--database or --data is required")
		}
		m, err := server.MigrateSchema(cmd.Context(), settings)
		switch {
		case err != nil:
		case m.From == m.To:
			_, err = fmt.Fprintf(cli.Stdout, "The schema is at version %d already.\n", m.To)
		default:
			_, err = fmt.Fprintf(cli.Stdout, "Migrated the schema from version %d to %d.\n", m.From, m.To)
		}
		return err
	}
	return cmd
}
