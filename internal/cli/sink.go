package cli

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

func (a *app) sinks() *cobra.Command {
	return group("sink", "See how far events have got, and send them again",
		a.sinkStatus(),
		a.sinkDead(),
		a.sinkReplay(),
	)
}

func (a *app) sinkStatus() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "status [NAME]",
		Short:   "Show each sink's node, backlog and last error",
		Example: "  keywell sink status",
		Args:    takes("[NAME]"),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		list, err := c.ListSinks(ctx)
		if err != nil {
			return err
		}
		if name := optional(args); name != "" {
			list.Sinks = slices.DeleteFunc(list.Sinks, func(s api.Sink) bool { return s.Name != name })
			if len(list.Sinks) == 0 {
				return api.Errorf(api.CodeNotFound, "there is no sink %s", name)
			}
		}
		return a.print(list, func(t *table) {
			t.row("SINK", "NODE", "REVISION", "BEHIND", "DEAD", "FAILING SINCE", "ERROR")
			for _, s := range list.Sinks {
				t.row(s.Name, s.Node, s.Revision, s.Behind, s.DeadLetters, s.FailingSince, s.Error)
			}
		})
	})
}

func (a *app) sinkDead() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "dead NAME",
		Short:   "List the events that a sink gave up on, and why",
		Example: "  keywell sink dead ops",
		Args:    takes("NAME"),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		letters, err := everyPage(func(page client.Page) ([]api.DeadLetter, string, error) {
			list, err := c.DeadLetters(ctx, args[0], page)
			return list.DeadLetters, list.Next, err
		})
		if err != nil {
			return err
		}
		return a.print(api.DeadLetterList{DeadLetters: letters}, func(t *table) {
			t.row("FAILED", "REVISION", "TYPE", "TENANT", "SUBJECT", "REASON")
			for _, d := range letters {
				t.row(d.FailedAt, d.Event.Revision, shortType(d.Event), d.Event.Data.Tenant, d.Event.Subject, d.Reason)
			}
		})
	})
}

func (a *app) sinkReplay() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay NAME (--dead | --after REVISION)",
		Short: "Send a sink's dead letters again, or all after a revision",
		Example: `  keywell sink replay ops --dead
  keywell sink replay ops --after 1200`,
		Args: takes("NAME"),
	}
	var req api.ReplaySink
	cmd.Flags().BoolVar(&req.Dead, "dead", false, "send the dead letters")
	numberFlag(cmd, "after", 0, "send everything after this `REVISION`", func(n int) { req.After = new(int64(n)) })
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		if req.Dead == (req.After != nil) {
			return usagef("give either --dead or --after")
		}
		sink, err := c.ReplaySink(ctx, args[0], req)
		switch {
		case err != nil:
			return err
		case req.Dead:
			return a.printf(sink, "Sending %s to %s again.", count(int(sink.DeadLetters), "dead letter"), sink.Name)
		}
		return a.printf(sink, "Sending %s to %s again.", count(int(sink.Behind), "revision"), sink.Name)
	})
}
