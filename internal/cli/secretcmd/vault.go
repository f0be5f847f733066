package secretcmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

// Vault returns the command `keywell vault`.
func Vault(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "prune NAME ENTRY...",
		Short: "Remove stray entries of an outside vault",
		Long: `Have entries of an outside vault removed for good, with all their versions, after
the removal's grace. If one is in use, or is not granted to the tenant, none is.`,
		Example: "  keywell vault prune corp legacy/old-db legacy/old-api --dry-run",
		Args:    command.Takes("NAME", "ENTRY..."),
	}
	var req api.PruneVault
	cmd.Flags().BoolVar(&req.DryRun, "dry-run", false, "check the entries, and remove nothing")
	cmd.Flags().StringVar(&cli.Tenant, "tenant", "", "the `NAME` of the tenant that the entries are granted to")
	return command.Group("vault", "Tidy outside vaults", cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		req.Entries = args[1:]
		pruned, err := c.PruneVault(ctx, args[0], req)
		if err != nil {
			return err
		}
		return cli.Print(pruned, func(t *command.Table) {
			verb := "will"
			if pruned.DryRun {
				verb = "would"
			}
			for _, entry := range pruned.Entries {
				t.Linef("%s %s be removed at %s.", entry, verb, command.CellText(pruned.RemoveAt))
			}
		})
	}))
}
