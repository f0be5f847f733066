package configcmd

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/cli/deliverycmd"
)

const storedAsDrafts = "Stored as drafts, which nobody is served yet. `keywell draft list` shows them."

// Draft returns the command `keywell draft`.
func Draft(cli *command.CLI) *cobra.Command {
	return command.Group("draft", "Review changes before they are served",
		draftList(cli),
		draftShow(cli),
		draftPreview(cli),
		draftPublish(cli),
		draftDiscard(cli),
	)
}

func showDrafted(t *command.Table, written api.BundleWritten) {
	t.Linef("Stored version %d of %s as a draft. `keywell draft publish --scope %[2]s --version %[1]d` serves it.",
		written.Version, written.BundleID)
}

func allDrafts(ctx context.Context, c *client.Client) ([]api.BundleVersion, error) {
	return command.EveryPage(func(page client.Page) ([]api.BundleVersion, string, error) {
		list, err := c.ListDrafts(ctx, page)
		return list.Drafts, list.Next, err
	})
}

// draftChoice is what the flags that name a draft say.
type draftChoice struct {
	scope   *syntax.Scope
	version int
	// all are the drafts that find chose among.
	all []api.BundleVersion
}

// writtenWith returns the drafts of a draft's change set, itself included.
func (d *draftChoice) writtenWith(draft api.BundleVersion) (set []api.DraftID) {
	for _, v := range d.all {
		if v.Revision == draft.Revision {
			set = append(set, api.DraftID{BundleID: v.BundleID, Version: v.Version})
		}
	}
	return set
}

func addDraftFlags(cmd *cobra.Command) *draftChoice {
	d := &draftChoice{scope: scopeFlag(cmd)}
	command.NumberFlag(cmd, "version", 1, "the draft's version `N`, if the bundle has several", func(n int) { d.version = n })
	return d
}

func (d *draftChoice) find(ctx context.Context, c *client.Client) (api.BundleVersion, error) {
	drafts, err := allDrafts(ctx, c)
	d.all = drafts
	drafts = slices.DeleteFunc(slices.Clone(drafts), func(v api.BundleVersion) bool {
		return v.BundleID != d.scope.String() || d.version != 0 && v.Version != d.version
	})
	switch {
	case err != nil:
		return api.BundleVersion{}, err
	case len(drafts) == 1:
		return drafts[0], nil
	case len(drafts) == 0:
		return api.BundleVersion{}, command.Advise(fmt.Errorf("%s has no such draft", d.scope), "`keywell draft list` shows the drafts.")
	}
	versions := make([]string, len(drafts))
	for i, draft := range drafts {
		versions[i] = strconv.Itoa(draft.Version)
	}
	return api.BundleVersion{}, command.Advise(fmt.Errorf("%s has several drafts: %s", d.scope, strings.Join(versions, ", ")),
		"Name one with --version.")
}

func draftList(cli *command.CLI) *cobra.Command {
	return cli.Remote(&cobra.Command{
		Use:     "list",
		Short:   "List the drafts that wait to be published",
		Example: "  keywell draft list",
		Args:    command.Takes(),
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		drafts, err := allDrafts(ctx, c)
		if err != nil {
			return err
		}
		return cli.Print(api.DraftList{Drafts: drafts}, func(t *command.Table) { showDrafts(t, drafts...) })
	})
}

func showDrafts(t *command.Table, drafts ...api.BundleVersion) {
	t.Row("SCOPE", "VERSION", "BASE", "CREATED", "BY", "REASON")
	for _, d := range drafts {
		t.Row(d.BundleID, d.Version, d.Base, d.CreatedAt, d.CreatedBy, d.Reason)
	}
}

// shownDraft is the result of draft show.
type shownDraft struct {
	api.BundleVersion
	Changes []api.Change `json:"changes"`
}

func draftShow(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show --scope SCOPE",
		Short:   "Show what a draft changes in its bundle",
		Example: "  keywell draft show --scope env=prod",
		Args:    command.Takes(),
	}
	choice := addDraftFlags(cmd)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		draft, err := choice.find(ctx, c)
		if err != nil {
			return err
		}
		diff, err := c.DiffBundle(ctx, draft.BundleID, 0, draft.Version)
		if err != nil {
			return err
		}
		return cli.Print(shownDraft{draft, diff.Changes}, func(t *command.Table) {
			showDrafts(t, draft)
			t.Linef("")
			showChanges(t, diff.Changes)
			if draft.Deleted {
				t.Linef("It deletes the bundle.")
			}
		})
	})
}

func draftPreview(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "preview --scope SCOPE",
		Short: "Show how a draft would change what a service gets",
		Long: `Show how a draft would change what a query gets, and whom else it would reach.
The other drafts of its change set are taken as published too.
The query has the selectors of the draft's scope, unless flags give others. The
status is 1 if a rule would refuse the draft.`,
		Example: "  keywell draft preview --scope env=prod --service billing",
		Args:    command.Takes(),
	}
	choice, query := addDraftFlags(cmd), command.QueryFlags(cmd)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		given, err := syntax.QueryScope(*query)
		if err != nil {
			return err
		}
		draft, err := choice.find(ctx, c)
		if err != nil {
			return err
		}
		previewed, err := c.Preview(ctx, api.Preview{
			Query:  withSelectors(withSelectors(api.Query{Prefix: query.Prefix}, *choice.scope), given),
			Drafts: choice.writtenWith(draft),
		})
		if err != nil {
			return err
		}
		warnOfViolations(cli, previewed.Violations)
		err = cli.Print(previewed, func(t *command.Table) {
			showChanges(t, previewed.Diff)
			t.Linef("Publishing version %d would make %s to this result.", draft.Version, command.Count(len(previewed.Diff), "change"))
			showImpact(t, &previewed.Impact)
		})
		if err == nil && slices.ContainsFunc(previewed.Violations, func(v api.Violation) bool { return v.Severity == api.SeverityError }) {
			return fmt.Errorf("version %d of %s would be refused", draft.Version, draft.BundleID)
		}
		return err
	})
}

func draftPublish(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "publish --scope SCOPE",
		Short: "Serve a draft",
		Long: `Serve a draft. It is checked against the rules again, and refused if its bundle
has changed since it was written. Drafts that were written as one change set are
published together, in one revision.`,
		Example: `  keywell draft publish --scope env=prod --version 7
  keywell draft publish --scope env=prod --dry-run`,
		Args: command.Takes(),
	}
	var req api.SettleDraft
	choice := addDraftFlags(cmd)
	command.ReasonFlag(cmd, &req.Reason)
	dryRun := cmd.Flags().Bool("dry-run", false, "show the changes and whom they reach, and publish nothing")
	var d deliverycmd.Flags
	deliverycmd.WaitFlag(cmd, &d.Wait)
	d.AddRollout(cmd)
	alone := cmd.Flags().Bool("alone", false, "leave the other drafts of its change set as they are")
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		draft, err := choice.find(ctx, c)
		if err != nil {
			return err
		}
		if req.Rollout, err = d.Plan(); err != nil {
			return err
		}
		if set := choice.writtenWith(draft); len(set) > 1 && !*alone {
			if req.Rollout != nil {
				return command.Usagef("the draft is one of a change set, and a rollout has one bundle: add --alone")
			}
			return publishSet(ctx, cli, c, api.ChangeSet{Drafts: set, Reason: req.Reason}, *dryRun, d.Wait)
		}
		req.Version = draft.Version
		written, err := c.PublishDraft(ctx, draft.BundleID, req, client.WriteOptions{DryRun: *dryRun})
		if err != nil {
			return adviseOnPublish(err)
		}
		w := bundleWrite{scope: draft.BundleID, options: client.WriteOptions{DryRun: *dryRun}, delivery: d}
		return finishWrite(ctx, cli, c, w, written, func(t *command.Table) {
			if written.State == api.BundleStaged {
				t.Linef("Rolling out version %d of %s.", draft.Version, draft.BundleID)
			} else {
				showPublished(t, api.DraftID{BundleID: draft.BundleID, Version: draft.Version}, *dryRun)
			}
		})
	})
}

func publishSet(ctx context.Context, cli *command.CLI, c *client.Client, set api.ChangeSet, dryRun bool, wait time.Duration) error {
	send := c.Apply
	if dryRun {
		send = c.Plan
	}
	written, err := send(ctx, set)
	if err != nil {
		return adviseOnPublish(err)
	}
	for _, b := range written.Bundles {
		warnOfViolations(cli, b.Violations)
	}
	err = cli.Print(written, func(t *command.Table) {
		for i, b := range written.Bundles {
			showChanges(t, b.Changes)
			showPublished(t, set.Drafts[i], dryRun)
		}
		showImpact(t, written.Impact)
	})
	if err != nil || dryRun {
		return err
	}
	return deliverycmd.Await(ctx, cli, c, written.Revision, wait)
}

func adviseOnPublish(err error) error {
	if command.IsStale(err) {
		return command.Advise(err, "Write the change again with --draft, and end this one with `keywell draft discard`.")
	}
	return command.AdviseOn(api.CodeReviewRequired, err, "Someone other than the draft's author must publish it.")
}

func showPublished(t *command.Table, draft api.DraftID, dryRun bool) {
	if dryRun {
		t.Linef("Dry run: version %d of %s is still a draft.", draft.Version, draft.BundleID)
	} else {
		t.Linef("Published version %d of %s.", draft.Version, draft.BundleID)
	}
}

func draftDiscard(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "discard --scope SCOPE",
		Short:   "End a draft without serving it",
		Example: `  keywell draft discard --scope env=prod --reason "not needed"`,
		Args:    command.Takes(),
	}
	var req api.SettleDraft
	choice := addDraftFlags(cmd)
	command.ReasonFlag(cmd, &req.Reason)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		draft, err := choice.find(ctx, c)
		if err != nil {
			return err
		}
		req.Version = draft.Version
		discarded, err := c.DiscardDraft(ctx, draft.BundleID, req)
		if err != nil {
			return err
		}
		return cli.Printf(discarded, "Discarded version %d of %s.", draft.Version, draft.BundleID)
	})
}
