package servercmd

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/backup"
)

// Restore returns the command `keywell restore`.
func Restore(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE --data DIR",
		Short: "Fill an empty database from a backup",
		Long: `Check the whole of a backup, and then fill an empty database from it: SQLite in
DIR, or the PostgreSQL of --database, whichever the backup came from. It needs
the root key of the server that made the backup, as "keywell server" does.`,
		Example: `  keywell restore keywell.backup --data /var/lib/keywell
  keywell restore keywell.backup --data /var/lib/keywell --database postgres://keywell@db/keywell
  keywell restore keywell.backup --check`,
		Args: command.Takes("FILE"),
	}
	data, flags := addDataFlags(cmd, "the `DIR` of the first node's data"), cmd.Flags()
	revoke := flags.Bool("revoke-tokens", false, "revoke every token, and make a new first admin token")
	check := flags.Bool("check", false, "only check the backup")
	command.OutputFlag(cmd, command.OutputTable, command.OutputJSON)

	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if data.given.DataDir == "" && !*check {
			return command.Usagef("--data is required: the DIR of the first node's data")
		}
		settings, err := data.settings()
		if err != nil {
			return err
		}
		shown := cli.Progress()
		defer shown.End()
		content, file, err := openBackup(args[0], shown)
		if err != nil {
			return err
		}
		defer content.Close()
		ctx, stop := command.UntilStopped(cmd.Context())
		defer stop()
		var manifest backup.Manifest
		verb := "Restored"
		if *check {
			verb = "Verified"
			manifest, err = server.Verify(ctx, settings, file)
		} else {
			manifest, err = server.Restore(ctx, settings, file, *revoke)
		}
		shown.End()
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		if !*check {
			reportTokens(cli, settings, *revoke)
			reportMissingEntries(ctx, cli, settings)
		}
		return cli.Printf(manifest, "%s revision %d of %s: %s and %s.", verb, manifest.Revision, command.CellText(manifest.CreatedAt),
			command.Count(int(manifest.Rows("secrets")), "secret"), command.Count(int(manifest.Rows("bundles")), "bundle"))
	}
	return cmd
}

func openBackup(name string, shown *command.Progress) (io.Closer, backup.File, error) {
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
	report := func(pass string, done int64) { shown.ShowBytes(pass, done, info.Size()) }
	return content, backup.File{Content: content, Size: info.Size(), Progress: report}, nil
}

func reportTokens(cli *command.CLI, settings server.Settings, revoked bool) {
	switch {
	case !revoked:
		cli.Notef("warning: tokens that were revoked since the backup are valid again, as are deleted policies. " +
			"Revoke them anew, or restore with --revoke-tokens.")
	case settings.AdminToken != "":
		cli.Notef("Every token was revoked. The new admin token is KEYWELL_ADMIN_TOKEN.")
	default:
		cli.Notef("Every token was revoked. A new admin token is in %s.", server.AdminTokenFile(settings.DataDir))
	}
}

// reportMissingEntries only warns, for the restore itself is done.
func reportMissingEntries(ctx context.Context, cli *command.CLI, settings server.Settings) {
	missing, err := server.MissingEntries(ctx, settings)
	if err != nil {
		cli.Notef("warning: the outside vaults could not be checked: %v", err)
	}
	unchecked := map[string]int{}
	for _, m := range missing {
		if m.Err == nil {
			cli.Notef("warning: version %d of %s in the tenant %s is lost: the vault %s no longer has its entry %s", m.Version, m.Path,
				m.Tenant, m.Vault, m.Entry)
		} else {
			unchecked[m.Err.Error()]++
		}
	}
	for why, versions := range unchecked {
		cli.Notef("warning: %s in an outside vault could not be checked: %s. --config names the file with the vaults.",
			command.Count(versions, "version"), why)
	}
}
