package cli

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

// lookEvery is how often a wait shows how it is going.
const lookEvery = 250 * time.Millisecond

func waitFlag(cmd *cobra.Command, wait *time.Duration) {
	cmd.Flags().Func("wait", "wait up to a `DURATION` until every affected consumer has applied the change", func(text string) (err error) {
		if *wait, err = time.ParseDuration(text); err != nil || *wait <= 0 {
			return errors.New("give a duration such as 30s")
		}
		return nil
	})
}

func (a *app) wait() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "wait REVISION",
		Short:   "Wait until every affected consumer has applied an earlier change",
		Example: "  keywell wait 42 --wait 2m",
		Args:    takes("REVISION"),
	}
	wait := time.Minute
	waitFlag(cmd, &wait)
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		revision, err := strconv.ParseInt(args[0], 10, 64)
		if err != nil {
			return usagef("REVISION must be a number")
		}
		d, err := a.followDelivery(ctx, c, revision, wait)
		if err == nil && a.output == outputJSON {
			err = a.printJSON(d, "  ")
		}
		if err != nil {
			return err
		}
		return a.judge(d)
	})
}

// grouped writes a count as 3,000.
func grouped(n int) string { return message.NewPrinter(language.English).Sprint(n) }

func appliedText(d api.Delivery) string {
	text := grouped(d.Applied) + " of " + grouped(d.Affected) + " applied"
	if d.Failed > 0 {
		text += ", " + grouped(d.Failed) + " failed"
	}
	if d.Gone > 0 {
		text += ", " + grouped(d.Gone) + " gone"
	}
	return text
}

// rideOut returns nil, after a pause, for a failure that another node or a restart may end.
func rideOut(ctx context.Context, err error, end time.Time) error {
	status := api.CodeOf(err).Status()
	if ctx.Err() != nil || time.Now().After(end) || status < http.StatusInternalServerError && status != http.StatusTooManyRequests {
		return err
	}
	time.Sleep(lookEvery)
	return nil
}

// followDelivery shows how far a revision has got, until that is settled or the wait is over.
func (a *app) followDelivery(ctx context.Context, c *client.Client, revision int64, wait time.Duration) (api.Delivery, error) {
	bar := &progress{app: a, task: "Waiting", shown: time.Now()} // a short wait prints only its end
	defer bar.end()
	slice := 5 * time.Second
	if isTerminal(a.stderr) {
		slice = lookEvery
	}
	for end := time.Now().Add(wait); ; {
		d, err := c.Delivery(ctx, revision, max(0, min(time.Until(end), slice)).Round(time.Millisecond))
		switch {
		case err != nil:
			if err = rideOut(ctx, err, end); err != nil {
				return d, advise(fmt.Errorf("revision %d is stored, but waiting for it failed: %w", revision, err),
					"`keywell wait %d` goes on waiting.", revision)
			}
		case d.Settled || time.Now().After(end):
			return d, nil
		default:
			bar.show(bar.task, appliedText(d))
		}
	}
}

// say prints a line for people. With -o json it goes to standard error.
func (a *app) say(format string, args ...any) {
	if a.output == outputJSON {
		a.notef(format, args...)
		return
	}
	_ = a.printTable(func(t *table) { t.linef(format, args...) }) // the status tells the outcome
}

// judge fails unless every affected consumer has applied the change.
func (a *app) judge(d api.Delivery) error {
	switch {
	case d.Affected == 0:
		a.say("No consumer is affected.")
	case d.Applied == d.Affected:
		a.say("%s.", appliedText(d))
	default:
		a.notef("keywell: revision %d is stored, but only %s:", d.Revision, appliedText(d))
		a.nameConsumers(d.Unapplied)
		if d.Affected-d.Applied > len(d.Unapplied) {
			a.notef("  and %s more", grouped(d.Affected-d.Applied-len(d.Unapplied)))
		}
		return exitStatus(1)
	}
	return nil
}

// await is what --wait does after a write, and nothing without that.
func (a *app) await(ctx context.Context, c *client.Client, revision int64, wait time.Duration) error {
	if wait == 0 {
		return nil
	}
	d, err := a.followDelivery(ctx, c, revision, wait)
	if err != nil {
		return err
	}
	return a.judge(d)
}

// awaitStanding waits for the last change of all that a plan has compared. So an apply
// that is run again after its wait failed does not pass at once.
func (a *app) awaitStanding(ctx context.Context, c *client.Client, plan *applyPlan, wait time.Duration) error {
	var revisions []int64
	for _, target := range plan.targets {
		revision, err := standingRevision(ctx, c, target)
		if err == nil {
			revisions = append(revisions, revision)
		} else if !isGone(err) {
			return err
		}
	}
	slices.Sort(revisions)
	var widest api.Delivery
	end := time.Now().Add(wait)
	for _, revision := range slices.Compact(revisions) {
		d, err := a.followDelivery(ctx, c, revision, time.Until(end))
		switch {
		case err != nil:
			return err
		case d.Applied < d.Affected:
			return a.judge(d)
		case d.Affected > widest.Affected:
			widest = d
		}
	}
	return a.judge(widest)
}

func standingRevision(ctx context.Context, c *client.Client, target api.RolloutTarget) (int64, error) {
	if target.Path != "" {
		metadata, err := c.SecretMetadata(ctx, api.SecretSettings{Path: target.Path})
		return metadata.Revision, err
	}
	bundle, err := c.GetBundle(ctx, target.Scope, 0)
	return bundle.Revision, err
}
