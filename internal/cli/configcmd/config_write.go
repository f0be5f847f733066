package configcmd

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/fileformat"
	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/cli/deliverycmd"
)

func configSet(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set --scope SCOPE KEY=VALUE...",
		Short: "Set keys in a scope",
		Long: `Set keys in a scope, and keep its others.

true, false and plain numbers are typed and keep their digits. All else is a
string: 0123, no, 1e3. KEY:=JSON sets any JSON value. A value of the form
kvref://self/PATH#FIELD refers to a secret.

With --ttl the values are temporary: when the time is up, each key gets back
what it had in this scope, or leaves it.`,
		Example: `  keywell config set --scope global db.pool=10 log.level=info
  keywell config set --scope env=prod,service=billing db.pool=50 --reason "month end"
  keywell config set --scope service=billing log.level=debug --ttl 30m
  keywell config set --scope env=prod db.pool=80 --draft
  keywell config set --scope env=prod db.pool=80 --rollout 10,50,100
  keywell config set --scope global checkout.v2=false --flag
  keywell config set --scope global 'hosts:=["a","b"]' 'zip:="90210"'
  keywell config set --scope global db.password=kvref://self/db/main#password`,
		Args: command.Takes("KEY=VALUE..."),
	}
	var like api.Item
	var force, isFlag bool
	itemType := command.ChoiceFlag(cmd, "type", "the values' `TYPE`, if it is not to be inferred",
		"string", "int", "float", "bool", "json", "uri", "kvref")
	cmd.Flags().StringVar(&like.TTL, "ttl", "", "undo the change after a `DURATION` such as 90s or 2h")
	cmd.Flags().StringVar(&like.SchemaRef, "schema-ref", "", "the `NAME` of a schema that the values must fit from now on, or none")
	cmd.Flags().BoolVar(&isFlag, "flag", false, "mark the keys as feature flags for OpenFeature; --flag=false unmarks them")
	command.NotEmpty(cmd, "ttl", "schema-ref")
	command.CompleteFlag(cmd, "schema-ref", command.FromServer(schemaNames))
	forceFlag(cmd, &force)
	return bundleWriter(cli, cmd, true,
		func(ctx context.Context, c *client.Client, w bundleWrite, args []string) (api.BundleWritten, error) {
			like.Type = api.ItemType(itemType.Value)
			items, err := parseItems(args, like)
			if err == nil && cmd.Flags().Changed("flag") {
				err = markAsFlags(ctx, c, &w, items, isFlag)
			}
			if err != nil {
				return api.BundleWritten{}, err
			}
			return c.MergeBundle(ctx, w.scope, api.WriteBundle{
				Items: items, Reason: w.reason, Draft: w.draft, Force: force, Rollout: w.staged,
			}, w.options)
		})
}

// markAsFlags sets or removes flag in the items' metadata. A write replaces metadata whole, so it
// copies the stored metadata, and makes w conditional on the version that it read.
func markAsFlags(ctx context.Context, c *client.Client, w *bundleWrite, items []api.Item, marked bool) error {
	bundle, err := c.GetBundle(ctx, w.scope, 0)
	if code := api.CodeOf(err); err != nil && code != api.CodeNotFound && code != api.CodeDeleted {
		return err
	}
	w.options.IfMatch = cmp.Or(w.options.IfMatch, bundle.ETag)
	stored := map[string]json.RawMessage{}
	for _, it := range bundle.Items {
		stored[it.Key] = it.Metadata
	}
	for i, it := range items {
		metadata := map[string]json.RawMessage{}
		if old := stored[it.Key]; old != nil {
			if err := json.Unmarshal(old, &metadata); err != nil {
				return err
			}
		}
		if (string(metadata["flag"]) == "true") == marked {
			continue
		}
		delete(metadata, "flag")
		if marked {
			metadata["flag"] = json.RawMessage("true")
		}
		if items[i].Metadata, err = json.Marshal(metadata); err != nil {
			return err
		}
	}
	return nil
}

// parseItems returns a copy of like for each KEY=VALUE.
func parseItems(args []string, like api.Item) ([]api.Item, error) {
	pairs, err := command.ParsePairs(args)
	if err != nil {
		return nil, err
	}
	items := make([]api.Item, len(pairs))
	for i, p := range pairs {
		plain := fileformat.Scalar
		switch like.Type {
		case api.TypeString, api.TypeURI:
			plain = command.StringValue
		case api.TypeJSON, api.TypeFloat:
			p.IsJSON = true
		}
		items[i] = like
		items[i].Key = p.Key
		if items[i].Value, err = p.Value(plain); err != nil {
			return nil, err
		}
	}
	return items, nil
}

func configUnset(cli *command.CLI) *cobra.Command {
	return bundleWriter(cli, &cobra.Command{
		Use:     "unset --scope SCOPE KEY...",
		Short:   "Remove keys from a scope",
		Example: "  keywell config unset --scope env=prod db.pool",
		Args:    command.Takes("KEY..."),
	}, true, func(ctx context.Context, c *client.Client, w bundleWrite, keys []string) (api.BundleWritten, error) {
		written, err := c.MergeBundle(ctx, w.scope, api.WriteBundle{
			Items: []api.Item{}, Remove: keys, Reason: w.reason, Draft: w.draft, Rollout: w.staged,
		}, w.options)
		for _, change := range written.Changes {
			if change.Before != nil && change.Before.RevertsTo != nil {
				cli.Notef("warning: %s was temporary, and the value that it was to give way to goes with it", change.Key)
			}
		}
		return written, err
	})
}

func configRollback(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rollback --scope SCOPE --version N",
		Short:   "Make a new version with the items of an older one",
		Example: `  keywell config rollback --scope env=prod --version 3 --reason "too slow"`,
		Args:    command.Takes(),
	}
	var version int
	command.NumberFlag(cmd, "version", 1, "the version `N` to go back to", func(n int) { version = n })
	command.Required(cmd, "version")
	return bundleWriter(cli, cmd, false, func(ctx context.Context, c *client.Client, w bundleWrite, _ []string) (api.BundleWritten, error) {
		written, err := c.RollbackBundle(ctx, api.RollbackBundle{
			BundleID: w.scope, TargetVersion: version, Reason: w.reason, Draft: w.draft,
		}, w.options)
		return written, adviseOnBundle(err)
	})
}

func configDelete(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "delete --scope SCOPE",
		Short:   "Delete the bundle of a scope",
		Long:    "Delete the bundle of a scope. Its history stays, so \"keywell config rollback\"\nbrings it back.",
		Example: "  keywell config delete --scope service=legacy",
		Args:    command.Takes(),
	}
	flags := addWriteFlags(cmd, false)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		w, err := flags()
		if err != nil {
			return err
		}
		written, err := deleteBundle(ctx, c, w)
		if err != nil {
			return adviseOnBundle(err)
		}
		return finishWrite(ctx, cli, c, w, written, func(t *command.Table) {
			switch {
			case w.options.DryRun:
				t.Linef("Dry run: %s was not deleted.", w.scope)
			case w.draft:
				showDrafted(t, written)
			default:
				t.Linef("Deleted %s. `keywell config rollback --scope %[1]s --version %d` brings it back.", w.scope,
					lastServed(ctx, c, written))
			}
		})
	})
}

// lastServed returns the version that a deletion has replaced. Drafts may have
// taken the numbers in between.
func lastServed(ctx context.Context, c *client.Client, deletion api.BundleWritten) int {
	diff, err := c.DiffBundle(ctx, deletion.BundleID, 0, deletion.Version)
	if err != nil {
		return deletion.Version - 1 // it is only a hint, and the deletion has been made
	}
	return diff.From
}

func deleteBundle(ctx context.Context, c *client.Client, w bundleWrite) (api.BundleWritten, error) {
	if !w.draft {
		return c.DeleteBundle(ctx, w.scope, w.reason, w.options)
	}
	apply := c.Apply
	if w.options.DryRun {
		apply = c.Plan
	}
	part := api.BundleChange{Scope: w.scope, Delete: true, IfMatch: w.options.IfMatch}
	written, err := apply(ctx, api.ChangeSet{Bundles: []api.BundleChange{part}, Reason: w.reason, Draft: true})
	if err != nil {
		return api.BundleWritten{}, err
	}
	written.Bundles[0].Impact = written.Impact
	return written.Bundles[0], nil
}

// bundleWriter completes a command that makes the next version of a bundle.
func bundleWriter(
	cli *command.CLI, cmd *cobra.Command, rollouts bool,
	write func(context.Context, *client.Client, bundleWrite, []string) (api.BundleWritten, error),
) *cobra.Command {
	flags := addWriteFlags(cmd, rollouts)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		w, err := flags()
		if err != nil {
			return err
		}
		written, err := write(ctx, c, w, args)
		if err != nil {
			return err
		}
		return finishWrite(ctx, cli, c, w, written, func(t *command.Table) {
			switch {
			case len(written.Changes) == 0:
				t.Linef("Nothing to change in %s.", w.scope)
			case w.options.DryRun:
				t.Linef("Dry run: nothing was stored in %s.", w.scope)
			case w.draft:
				showDrafted(t, written)
			case w.staged != nil:
				t.Linef("Rolling out version %d of %s.", written.Version, w.scope)
			default:
				t.Linef("Stored version %d of %s.", written.Version, w.scope)
			}
		})
	})
}

// finishWrite prints a write, and follows it to its consumers if the flags ask for that.
func finishWrite(
	ctx context.Context, cli *command.CLI, c *client.Client, w bundleWrite, written api.BundleWritten, outcome func(*command.Table),
) error {
	if err := printWritten(cli, written, outcome); err != nil || w.options.DryRun {
		return err
	}
	if written.State != "" {
		return deliverycmd.Deliver(ctx, cli, c, w.delivery, api.RolloutTarget{Scope: w.scope}, written.Version, written.Revision)
	}
	if w.delivery.Wait == 0 || written.Version == 0 {
		return nil
	}
	// A command that is run again after its wait failed must not pass at once.
	current, err := c.GetBundle(ctx, w.scope, written.Version)
	if err != nil {
		return err
	}
	return deliverycmd.Await(ctx, cli, c, current.Revision, w.delivery.Wait)
}

// printWritten prints a write's warnings and changes, its outcome, and after a
// dry run its impact.
func printWritten(cli *command.CLI, written api.BundleWritten, outcome func(*command.Table)) error {
	warnOfViolations(cli, written.Violations)
	return cli.Print(written, func(t *command.Table) {
		showChanges(t, written.Changes)
		outcome(t)
		if len(written.Changes) > 0 {
			showImpact(t, written.Impact)
		}
	})
}
