package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

const snapshotTenant = "the `NAME` of the tenant whose bundles the snapshot covers (default: all, or the token's tenant)"

func (a *app) snapshots() *cobra.Command {
	return group("snapshot", "Name a revision, see what has changed since, and go back to it",
		a.snapshotCreate(),
		a.snapshotList(),
		a.snapshotDrift(),
		a.snapshotRollback(),
		a.snapshotDelete(),
	)
}

func adviseOnSnapshot(err error) error {
	return adviseOn(api.CodeNotFound, err, "`keywell snapshot list` shows the snapshots. Those of a tenant need --tenant.")
}

// onSnapshot completes a command whose argument is an existing snapshot.
func (a *app) onSnapshot(cmd *cobra.Command) *cobra.Command {
	cmd.Args, cmd.ValidArgsFunction = takes("NAME"), firstArgument(fromServer(snapshotNames))
	return a.tenantFlag(cmd, snapshotTenant)
}

// withinFlag adds --within, and returns a function that gives it as the server takes it.
func withinFlag(cmd *cobra.Command) func() string {
	within := selectorsFlag(cmd, "within", "only the bundles whose scopes have these `SELECTORS`")
	return func() string {
		if within.Rank() == 0 {
			return ""
		}
		return within.String()
	}
}

func (a *app) snapshotCreate() *cobra.Command {
	cmd := a.tenantFlag(&cobra.Command{
		Use:   "create NAME",
		Short: "Give a revision a name",
		Long: "Give the present revision a name, or with --at an earlier one. The history that\nit needs is kept for as long as the " +
			"snapshot is.",
		Example: `  keywell snapshot create release-12
  keywell snapshot create before-outage --at 03:00`,
		Args: takes("NAME"),
	}, snapshotTenant)
	var reason string
	at := momentFlag(cmd, "at", "the revision of")
	reasonFlag(cmd, &reason)
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		snapshot, err := c.CreateSnapshot(ctx, api.CreateSnapshot{Name: args[0], At: *at, Reason: reason})
		if err != nil {
			return adviseOnMoment(err, *at)
		}
		return a.printf(snapshot, "The snapshot %s is revision %d.", snapshot.Name, snapshot.Revision)
	})
}

func (a *app) snapshotList() *cobra.Command {
	return a.remote(a.tenantFlag(&cobra.Command{
		Use:     "list",
		Short:   "List snapshots",
		Example: "  keywell snapshot list",
		Args:    takes(),
	}, "list those of the tenant `NAME`"), func(ctx context.Context, c *client.Client, _ []string) error {
		snapshots, err := everyPage(func(page client.Page) ([]api.Snapshot, string, error) {
			list, err := c.ListSnapshots(ctx, page)
			return list.Snapshots, list.Next, err
		})
		if err != nil {
			return err
		}
		return a.print(api.SnapshotList{Snapshots: snapshots}, func(t *table) {
			t.row("SNAPSHOT", "TENANT", "REVISION", "CREATED", "BY", "REASON")
			for _, s := range snapshots {
				t.row(s.Name, s.Tenant, s.Revision, s.CreatedAt, s.CreatedBy, s.Reason)
			}
		})
	})
}

func (a *app) snapshotDrift() *cobra.Command {
	cmd := a.onSnapshot(&cobra.Command{
		Use:   "drift NAME",
		Short: "Show what has changed since a snapshot",
		Long:  "Show the bundles, rules and editions that have changed since a snapshot. The\nstatus is 3 if there are any.",
		Example: `  keywell snapshot drift release-12
  keywell snapshot drift release-12 --within env=prod`,
	})
	within := withinFlag(cmd)
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		drift, err := c.Drift(ctx, args[0], within())
		if err != nil {
			return adviseOnSnapshot(err)
		}
		err = a.print(drift, func(t *table) {
			for _, b := range drift.Bundles {
				t.bundleChanges(b.BundleID, b.Changes)
			}
			if len(drift.Rules) > 0 {
				t.linef("Rules that have changed: %s", brief(drift.Rules))
			}
			if len(drift.Editions) > 0 {
				t.linef("Tenants with another edition: %s", brief(drift.Editions))
			}
			if !drift.Drifted {
				t.linef("No drift since %s.", drift.Snapshot.Name)
			}
		})
		if err == nil && drift.Drifted {
			return differs
		}
		return err
	})
}

func (a *app) snapshotRollback() *cobra.Command {
	cmd := a.onSnapshot(&cobra.Command{
		Use:   "rollback NAME",
		Short: "Give the bundles what they had in a snapshot",
		Long: `Give the bundles what they had in a snapshot, as new versions in one revision.
Bundles that were made since are deleted. Rules, editions and secrets stay as
they are. On a terminal it shows the changes and asks first.`,
		Example: `  keywell snapshot rollback release-12 --dry-run
  keywell snapshot rollback release-12 --within env=prod --reason "checkout fails"`,
	})
	var req api.RollbackSnapshot
	within := withinFlag(cmd)
	reasonFlag(cmd, &req.Reason)
	draftFlag(cmd, &req.Draft)
	dryRun := cmd.Flags().Bool("dry-run", false, "show the changes and whom they reach, and store nothing")
	yes := cmd.Flags().BoolP("yes", "y", false, "do not ask")
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		req.Within = within()
		if !*dryRun && !*yes && isTerminal(a.stdin) {
			if err := a.confirmRollback(ctx, c, args[0], req); err != nil {
				return err
			}
		}
		written, err := c.RollbackSnapshot(ctx, args[0], req, *dryRun)
		if err != nil {
			return adviseOnSnapshot(err)
		}
		for _, b := range written.Bundles {
			a.warnOf(b.Violations)
		}
		return a.print(written, func(t *table) {
			t.changeSet(written)
			switch {
			case len(written.Bundles) == 0:
				t.linef("Nothing to change.")
			case *dryRun:
				t.linef("Dry run: nothing was stored.")
			case req.Draft:
				t.linef(storedAsDrafts)
			default:
				t.linef("Rolled back %s, as revision %d.", count(len(written.Bundles), "bundle"), written.Revision)
			}
		})
	})
}

func (a *app) confirmRollback(ctx context.Context, c *client.Client, name string, req api.RollbackSnapshot) error {
	planned, err := c.RollbackSnapshot(ctx, name, req, true)
	if err != nil || len(planned.Bundles) == 0 {
		return adviseOnSnapshot(err)
	}
	if err := writeTable(a.stderr, func(t *table) { t.changeSet(planned) }); err != nil {
		return err
	}
	return a.confirm("Roll back " + count(len(planned.Bundles), "bundle") + "?")
}

func (t *table) changeSet(written api.ChangeSetWritten) {
	for _, b := range written.Bundles {
		t.bundleChanges(b.BundleID, b.Changes)
	}
	if len(written.Bundles) > 0 {
		t.impact(written.Impact)
	}
}

func (a *app) snapshotDelete() *cobra.Command {
	return a.remote(a.onSnapshot(&cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a snapshot, and leave the bundles as they are",
		Example: "  keywell snapshot delete release-12",
	}), func(ctx context.Context, c *client.Client, args []string) error {
		committed, err := c.DeleteSnapshot(ctx, args[0])
		if err != nil {
			return adviseOnSnapshot(err)
		}
		return a.printf(committed, "Deleted the snapshot %s.", args[0])
	})
}
