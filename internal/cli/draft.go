package cli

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
)

const storedAsDrafts = "Stored as drafts, which nobody is served yet. `keywell draft list` shows them."

func (a *app) drafts() *cobra.Command {
	return group("draft", "Review changes before they are served",
		a.draftList(),
		a.draftShow(),
		a.draftPreview(),
		a.draftPublish(),
		a.draftDiscard(),
	)
}

func (t *table) drafted(written api.BundleWritten) {
	t.linef("Stored version %d of %s as a draft. `keywell draft publish --scope %[2]s --version %[1]d` serves it.",
		written.Version, written.BundleID)
}

func allDrafts(ctx context.Context, c *client.Client) ([]api.BundleVersion, error) {
	return everyPage(func(page client.Page) ([]api.BundleVersion, string, error) {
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
	numberFlag(cmd, "version", 1, "the draft's version `N`, if the bundle has several", func(n int) { d.version = n })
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
		return api.BundleVersion{}, advise(fmt.Errorf("%s has no such draft", d.scope), "`keywell draft list` shows the drafts.")
	}
	versions := make([]string, len(drafts))
	for i, draft := range drafts {
		versions[i] = strconv.Itoa(draft.Version)
	}
	return api.BundleVersion{}, advise(fmt.Errorf("%s has several drafts: %s", d.scope, strings.Join(versions, ", ")),
		"Name one with --version.")
}

func (a *app) draftList() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "list",
		Short:   "List the drafts that wait to be published",
		Example: "  keywell draft list",
		Args:    takes(),
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		drafts, err := allDrafts(ctx, c)
		if err != nil {
			return err
		}
		return a.print(api.DraftList{Drafts: drafts}, func(t *table) { t.drafts(drafts...) })
	})
}

func (t *table) drafts(drafts ...api.BundleVersion) {
	t.row("SCOPE", "VERSION", "BASE", "CREATED", "BY", "REASON")
	for _, d := range drafts {
		t.row(d.BundleID, d.Version, d.Base, d.CreatedAt, d.CreatedBy, d.Reason)
	}
}

// shownDraft is the result of draft show.
type shownDraft struct {
	api.BundleVersion
	Changes []api.Change `json:"changes"`
}

func (a *app) draftShow() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show --scope SCOPE",
		Short:   "Show what a draft changes in its bundle",
		Example: "  keywell draft show --scope env=prod",
		Args:    takes(),
	}
	choice := addDraftFlags(cmd)
	return a.remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		draft, err := choice.find(ctx, c)
		if err != nil {
			return err
		}
		diff, err := c.DiffBundle(ctx, draft.BundleID, 0, draft.Version)
		if err != nil {
			return err
		}
		return a.print(shownDraft{draft, diff.Changes}, func(t *table) {
			t.drafts(draft)
			t.linef("")
			t.changes(diff.Changes)
			if draft.Deleted {
				t.linef("It deletes the bundle.")
			}
		})
	})
}

func (a *app) draftPreview() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "preview --scope SCOPE",
		Short: "Show how a draft would change what a service gets",
		Long: `Show how a draft would change what a query gets, and whom else it would reach.
The other drafts of its change set are taken as published too.
The query has the selectors of the draft's scope, unless flags give others. The
status is 1 if a rule would refuse the draft.`,
		Example: "  keywell draft preview --scope env=prod --service billing",
		Args:    takes(),
	}
	choice, query := addDraftFlags(cmd), queryFlags(cmd)
	return a.remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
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
		a.warnOf(previewed.Violations)
		err = a.print(previewed, func(t *table) {
			t.changes(previewed.Diff)
			t.linef("Publishing version %d would make %s to this result.", draft.Version, count(len(previewed.Diff), "change"))
			t.impact(&previewed.Impact)
		})
		if err == nil && slices.ContainsFunc(previewed.Violations, func(v api.Violation) bool { return v.Severity == api.SeverityError }) {
			return fmt.Errorf("version %d of %s would be refused", draft.Version, draft.BundleID)
		}
		return err
	})
}

func (a *app) draftPublish() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "publish --scope SCOPE",
		Short: "Serve a draft",
		Long: `Serve a draft. It is checked against the rules again, and refused if its bundle
has changed since it was written. Drafts that were written as one change set are
published together, in one revision.`,
		Example: `  keywell draft publish --scope env=prod --version 7
  keywell draft publish --scope env=prod --dry-run`,
		Args: takes(),
	}
	var req api.SettleDraft
	choice := addDraftFlags(cmd)
	reasonFlag(cmd, &req.Reason)
	dryRun := cmd.Flags().Bool("dry-run", false, "show the changes and whom they reach, and publish nothing")
	var d delivery
	waitFlag(cmd, &d.wait)
	d.addRolloutFlags(cmd)
	alone := cmd.Flags().Bool("alone", false, "leave the other drafts of its change set as they are")
	return a.remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		draft, err := choice.find(ctx, c)
		if err != nil {
			return err
		}
		if req.Rollout, err = d.plan(); err != nil {
			return err
		}
		if set := choice.writtenWith(draft); len(set) > 1 && !*alone {
			if req.Rollout != nil {
				return usagef("the draft is one of a change set, and a rollout has one bundle: add --alone")
			}
			return a.publishSet(ctx, c, api.ChangeSet{Drafts: set, Reason: req.Reason}, *dryRun, d.wait)
		}
		req.Version = draft.Version
		written, err := c.PublishDraft(ctx, draft.BundleID, req, client.WriteOptions{DryRun: *dryRun})
		if err != nil {
			return adviseOnPublish(err)
		}
		w := bundleWrite{scope: draft.BundleID, options: client.WriteOptions{DryRun: *dryRun}, delivery: d}
		return a.finishWrite(ctx, c, w, written, func(t *table) {
			if written.State == api.BundleStaged {
				t.linef("Rolling out version %d of %s.", draft.Version, draft.BundleID)
			} else {
				t.published(api.DraftID{BundleID: draft.BundleID, Version: draft.Version}, *dryRun)
			}
		})
	})
}

func (a *app) publishSet(ctx context.Context, c *client.Client, set api.ChangeSet, dryRun bool, wait time.Duration) error {
	send := c.Apply
	if dryRun {
		send = c.Plan
	}
	written, err := send(ctx, set)
	if err != nil {
		return adviseOnPublish(err)
	}
	for _, b := range written.Bundles {
		a.warnOf(b.Violations)
	}
	err = a.print(written, func(t *table) {
		for i, b := range written.Bundles {
			t.changes(b.Changes)
			t.published(set.Drafts[i], dryRun)
		}
		t.impact(written.Impact)
	})
	if err != nil || dryRun {
		return err
	}
	return a.await(ctx, c, written.Revision, wait)
}

func adviseOnPublish(err error) error {
	if isStale(err) {
		return advise(err, "Write the change again with --draft, and end this one with `keywell draft discard`.")
	}
	return adviseOn(api.CodeReviewRequired, err, "Someone other than the draft's author must publish it.")
}

func (t *table) published(draft api.DraftID, dryRun bool) {
	if dryRun {
		t.linef("Dry run: version %d of %s is still a draft.", draft.Version, draft.BundleID)
	} else {
		t.linef("Published version %d of %s.", draft.Version, draft.BundleID)
	}
}

func (a *app) draftDiscard() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "discard --scope SCOPE",
		Short:   "End a draft without serving it",
		Example: `  keywell draft discard --scope env=prod --reason "not needed"`,
		Args:    takes(),
	}
	var req api.SettleDraft
	choice := addDraftFlags(cmd)
	reasonFlag(cmd, &req.Reason)
	return a.remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		draft, err := choice.find(ctx, c)
		if err != nil {
			return err
		}
		req.Version = draft.Version
		discarded, err := c.DiscardDraft(ctx, draft.BundleID, req)
		if err != nil {
			return err
		}
		return a.printf(discarded, "Discarded version %d of %s.", draft.Version, draft.BundleID)
	})
}
