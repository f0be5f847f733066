package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	vault "github.com/hashicorp/vault/api"
	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/migrate"
)

// statusIncomplete is that of a migration which left something.
const statusIncomplete = 3

func (a *app) migrate() *cobra.Command {
	return group("migrate", "Bring secrets from another server, or the schema up to date", a.migrateVault(), a.migrateSchema())
}

func (a *app) migrateVault() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "vault",
		Short: "Copy a KV mount of Vault or OpenBao, with its versions and metadata",
		Long: `Copy a KV mount of Vault or OpenBao, with its versions and metadata, and read the
copy back. The source is only read. Run it again to resume, or to fetch newer versions.

The source is reached as Vault's own command line does: through VAULT_ADDR,
VAULT_TOKEN or ~/.vault-token, VAULT_NAMESPACE and VAULT_CACERT. On this side it
takes an admin. The status is 3 if something could not be taken.`,
		Example: `  keywell migrate vault --mount secret --dry-run
  keywell migrate vault --mount kv --folder billing --prefix imported --tenant acme`,
		Args: takes(),
	}
	settings, flags := migrate.Settings{}, cmd.Flags()
	flags.StringVar(&settings.Mount, "mount", "secret", "the `PATH` of the source's engine")
	flags.StringVar(&settings.Folder, "folder", "", "copy only what is under this `PATH`")
	flags.StringVar(&settings.Prefix, "prefix", "", "put this `PATH` before each secret's own")
	flags.StringVar(&a.tenant, "tenant", "", "the tenant `NAME` to copy into")
	flags.BoolVar(&settings.DryRun, "dry-run", false, "read both sides, and store nothing")
	return a.remote(cmd, func(ctx context.Context, c *client.Client, _ []string) (err error) {
		if settings.From, err = vaultClient(); err != nil {
			return err
		}
		bar := &progress{app: a}
		settings.To, settings.Progress = c, func(done, total int) { bar.show("Secrets", fmt.Sprint(done, " of ", total)) }
		report, err := migrate.Vault(ctx, settings)
		bar.end()
		if err != nil {
			return advise(err, "What has been copied stays. The same command goes on from there.")
		}
		if err = a.print(report, func(t *table) { t.migrated(report, settings.DryRun) }); err == nil && len(report.Left) > 0 {
			return exitStatus(statusIncomplete)
		}
		return err
	})
}

func vaultClient() (*vault.Client, error) {
	if os.Getenv(vault.EnvVaultAddress) == "" {
		return nil, advise(errors.New("VAULT_ADDR is not set"), "It names the server to copy from, such as https://vault.example:8200.")
	}
	source, err := vault.NewClient(nil)
	if err != nil || source.Token() != "" {
		return source, err
	}
	home, _ := os.UserHomeDir() // without one there is no such file
	saved, err := os.ReadFile(filepath.Join(home, ".vault-token"))
	if err != nil {
		return nil, advise(errors.New("there is no token for the source"), "Set VAULT_TOKEN, or run `vault login`.")
	}
	source.SetToken(strings.TrimSpace(string(saved)))
	return source, nil
}

func (t *table) migrated(report migrate.Report, dryRun bool) {
	if len(report.Left) > 0 {
		t.row("NOT TAKEN", "VERSION", "WHY")
	}
	for _, left := range report.Left {
		version := "all"
		if left.Version > 0 {
			version = fmt.Sprint(left.Version)
		}
		t.row(left.Path, version, left.Reason)
	}
	verb := "Copied"
	if dryRun {
		verb = "Dry run: would copy"
	}
	t.linef("%s %s of %s. %d were there already, and the values of %d were read back and agree.",
		verb, count(report.Copied, "version"), count(report.Secrets, "secret"), report.Present, report.Verified)
}
