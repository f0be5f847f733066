package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

func (a *app) secretRenew() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "renew PATH --ttl DURATION",
		Short:   "Move a version's expiry",
		Example: "  keywell secret renew jobs/42 --ttl 2h\n  keywell secret renew db/main --ttl never",
		Args:    takes("PATH"),
	}
	var req api.RenewSecret
	cmd.Flags().StringVar(&req.TTL, "ttl", "", "expire a `DURATION` from now, or never")
	required(cmd, "ttl")
	numberFlag(cmd, "version", 1, "version `N` instead of the current one", func(n int) { req.Version = &n })
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		req.Path = args[0]
		renewed, err := c.RenewSecret(ctx, req)
		switch {
		case err != nil:
			return adviseOn(api.CodeExpired, adviseOnSecret(err), "Put a new version.")
		case renewed.ExpiresAt == nil:
			return a.printf(renewed, "Version %d of %s does not expire.", renewed.Version, req.Path)
		}
		return a.printf(renewed, "Version %d of %s expires at %s.", renewed.Version, req.Path, cellText(*renewed.ExpiresAt))
	})
}

func (a *app) secretUsage() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "usage PATH",
		Short:   "Show what refers to a secret, and when it was last read",
		Example: "  keywell secret usage db/main",
		Args:    takes("PATH"),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		usage, err := c.SecretUsage(ctx, args[0])
		if err != nil {
			return adviseOnSecret(err)
		}
		return a.print(usage, func(t *table) {
			t.referrers(usage.References)
			for _, name := range usage.Connections {
				t.linef("The connection %s takes its password from it.", name)
			}
			if usage.LastReadAt == nil {
				t.linef("It has never been read.")
			} else {
				t.linef("It was last read at %s.", cellText(*usage.LastReadAt))
			}
		})
	})
}

func (t *table) referrers(all []api.Referrer) {
	if len(all) > 0 {
		t.row("SCOPE", "KEY")
	}
	for _, r := range all {
		t.row(r.Scope, r.Key)
	}
}

func (a *app) secretMove() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "move PATH [NEW-PATH]",
		Short: "Rename a secret with its history, or move it to another vault",
		Long: `Rename a secret with its history, and rewrite the references to it in the same
revision. With --vault, move the values of all its versions to another vault.`,
		Example: "  keywell secret move db/main billing/db\n  keywell secret move billing/db --vault corp",
		Args:    takes("PATH", "[NEW-PATH]"),
	}
	var req api.MoveSecret
	cmd.Flags().StringVar(&req.Vault, "vault", "", "the `NAME` of the vault to move to, or builtin")
	cmd.Flags().StringVar(&req.Reason, "reason", "", "`TEXT` for the history and the audit log")
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		req.Path, req.To = args[0], optional(args[1:])
		if req.To == "" && req.Vault == "" {
			return usagef("give NEW-PATH, or --vault")
		}
		moved, err := c.MoveSecret(ctx, req)
		if err != nil {
			return adviseOnSecret(err)
		}
		return a.print(moved, func(t *table) {
			t.referrers(moved.Rewritten)
			t.linef("The secret is at %s, in the vault %s. Rewrote %s.", moved.Path, moved.Vault, count(len(moved.Rewritten), "reference"))
		})
	})
}

func (a *app) vaults() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "prune NAME ENTRY...",
		Short: "Remove stray entries of an outside vault",
		Long: `Have entries of an outside vault removed for good, with all their versions, after
the removal's grace. If one is in use, or is not granted to the tenant, none is.`,
		Example: "  keywell vault prune corp legacy/old-db legacy/old-api --dry-run",
		Args:    takes("NAME", "ENTRY..."),
	}
	var req api.PruneVault
	cmd.Flags().BoolVar(&req.DryRun, "dry-run", false, "check the entries, and remove nothing")
	cmd.Flags().StringVar(&a.tenant, "tenant", "", "the `NAME` of the tenant that the entries are granted to")
	return group("vault", "Tidy outside vaults", a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		req.Entries = args[1:]
		pruned, err := c.PruneVault(ctx, args[0], req)
		if err != nil {
			return err
		}
		return a.print(pruned, func(t *table) {
			for _, entry := range pruned.Entries {
				t.linef("%s %s at %s.", entry, map[bool]string{true: "would be removed", false: "will be removed"}[pruned.DryRun],
					cellText(pruned.RemoveAt))
			}
		})
	}))
}
