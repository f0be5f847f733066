package deliverycmd

import (
	"context"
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
	"github.com/keywell-project/keywell/internal/cli/command"
)

// pollInterval is how often a wait shows how it is going.
const pollInterval = 250 * time.Millisecond

// Wait returns the command `keywell wait`.
func Wait(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "wait REVISION",
		Short:   "Wait until every affected consumer has applied an earlier change",
		Example: "  keywell wait 42 --wait 2m",
		Args:    command.Takes("REVISION"),
	}
	wait := time.Minute
	WaitFlag(cmd, &wait)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		revision, err := strconv.ParseInt(args[0], 10, 64)
		if err != nil {
			return command.Usagef("REVISION must be a number")
		}
		d, err := followDelivery(ctx, cli, c, revision, wait)
		if err == nil && cli.Output == command.OutputJSON {
			err = cli.PrintJSON(d, "  ")
		}
		if err != nil {
			return err
		}
		return reportDelivery(cli, d)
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

// pauseIfTransient returns nil, after a pause, for a failure that a retry may get past.
func pauseIfTransient(ctx context.Context, err error, end time.Time) error {
	status := api.CodeOf(err).Status()
	if ctx.Err() != nil || time.Now().After(end) || status < http.StatusInternalServerError && status != http.StatusTooManyRequests {
		return err
	}
	time.Sleep(pollInterval)
	return nil
}

// followDelivery shows how far a revision has got, until that is settled or the wait is over.
func followDelivery(ctx context.Context, cli *command.CLI, c *client.Client, revision int64, wait time.Duration) (api.Delivery, error) {
	bar := cli.Progress()
	bar.Begin("Waiting") // a short wait prints only its end
	defer bar.End()
	slice := 5 * time.Second
	if command.IsTerminal(cli.Stderr) {
		slice = pollInterval
	}
	for end := time.Now().Add(wait); ; {
		d, err := c.Delivery(ctx, revision, max(0, min(time.Until(end), slice)).Round(time.Millisecond))
		switch {
		case err != nil:
			if err = pauseIfTransient(ctx, err, end); err != nil {
				return d, command.Advise(fmt.Errorf("revision %d is stored, but waiting for it failed: %w", revision, err),
					"`keywell wait %d` goes on waiting.", revision)
			}
		case d.Settled || time.Now().After(end):
			return d, nil
		default:
			bar.Show("Waiting", appliedText(d))
		}
	}
}

// say prints a line for people. With -o json it goes to standard error.
func say(cli *command.CLI, format string, args ...any) {
	if cli.Output == command.OutputJSON {
		cli.Notef(format, args...)
		return
	}
	_ = cli.PrintTable(func(t *command.Table) { t.Linef(format, args...) }) // the status tells the outcome
}

// reportDelivery fails unless every affected consumer has applied the change.
func reportDelivery(cli *command.CLI, d api.Delivery) error {
	switch {
	case d.Affected == 0:
		say(cli, "No consumer is affected.")
	case d.Applied == d.Affected:
		say(cli, "%s.", appliedText(d))
	default:
		cli.Notef("keywell: revision %d is stored, but only %s:", d.Revision, appliedText(d))
		nameConsumers(cli, d.Unapplied)
		if d.Affected-d.Applied > len(d.Unapplied) {
			cli.Notef("  and %s more", grouped(d.Affected-d.Applied-len(d.Unapplied)))
		}
		return command.ExitStatus(1)
	}
	return nil
}

// Await is what --wait does after a write, and nothing without that.
func Await(ctx context.Context, cli *command.CLI, c *client.Client, revision int64, wait time.Duration) error {
	if wait == 0 {
		return nil
	}
	d, err := followDelivery(ctx, cli, c, revision, wait)
	if err != nil {
		return err
	}
	return reportDelivery(cli, d)
}

// AwaitLatest waits for the latest change of each target. It is for a command that found
// nothing to write, which must not pass at once when it is run again after a failed wait.
func AwaitLatest(ctx context.Context, cli *command.CLI, c *client.Client, targets []api.RolloutTarget, wait time.Duration) error {
	var revisions []int64
	for _, target := range targets {
		revision, err := latestRevision(ctx, c, target)
		if err == nil {
			revisions = append(revisions, revision)
		} else if !command.IsGone(err) {
			return err
		}
	}
	slices.Sort(revisions)
	var widest api.Delivery
	end := time.Now().Add(wait)
	for _, revision := range slices.Compact(revisions) {
		d, err := followDelivery(ctx, cli, c, revision, time.Until(end))
		switch {
		case err != nil:
			return err
		case d.Applied < d.Affected:
			return reportDelivery(cli, d)
		case d.Affected > widest.Affected:
			widest = d
		}
	}
	return reportDelivery(cli, widest)
}

func latestRevision(ctx context.Context, c *client.Client, target api.RolloutTarget) (int64, error) {
	if target.Path != "" {
		metadata, err := c.SecretMetadata(ctx, api.SecretSettings{Path: target.Path})
		return metadata.Revision, err
	}
	bundle, err := c.GetBundle(ctx, target.Scope, 0)
	return bundle.Revision, err
}
