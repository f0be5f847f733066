package servercmd

import (
	"context"
	"slices"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

// Sink returns the command `keywell sink`.
func Sink(cli *command.CLI) *cobra.Command {
	return command.Group("sink", "See how far events have got, and send them again",
		sinkStatus(cli),
		sinkDead(cli),
		sinkReplay(cli),
	)
}

func sinkStatus(cli *command.CLI) *cobra.Command {
	return cli.Remote(&cobra.Command{
		Use:     "status [NAME]",
		Short:   "Show each sink's node, backlog and last error",
		Example: "  keywell sink status",
		Args:    command.Takes("[NAME]"),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		list, err := c.ListSinks(ctx)
		if err != nil {
			return err
		}
		if name := command.OptionalArg(args); name != "" {
			list.Sinks = slices.DeleteFunc(list.Sinks, func(s api.Sink) bool { return s.Name != name })
			if len(list.Sinks) == 0 {
				return api.Errorf(api.CodeNotFound, "there is no sink %s", name)
			}
		}
		return cli.Print(list, func(t *command.Table) {
			t.Row("SINK", "NODE", "REVISION", "BEHIND", "DEAD", "FAILING SINCE", "ERROR")
			for _, s := range list.Sinks {
				t.Row(s.Name, s.Node, s.Revision, s.Behind, s.DeadLetters, s.FailingSince, s.Error)
			}
		})
	})
}

func sinkDead(cli *command.CLI) *cobra.Command {
	return cli.Remote(&cobra.Command{
		Use:     "dead NAME",
		Short:   "List the events that a sink gave up on, and why",
		Example: "  keywell sink dead ops",
		Args:    command.Takes("NAME"),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		letters, err := command.EveryPage(func(page client.Page) ([]api.DeadLetter, string, error) {
			list, err := c.DeadLetters(ctx, args[0], page)
			return list.DeadLetters, list.Next, err
		})
		if err != nil {
			return err
		}
		return cli.Print(api.DeadLetterList{DeadLetters: letters}, func(t *command.Table) {
			t.Row("FAILED", "REVISION", "TYPE", "TENANT", "SUBJECT", "REASON")
			for _, d := range letters {
				t.Row(d.FailedAt, d.Event.Revision, shortType(d.Event), d.Event.Data.Tenant, d.Event.Subject, d.Reason)
			}
		})
	})
}

func sinkReplay(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "replay NAME (--dead | --after REVISION)",
		Short: "Send a sink's dead letters again, or all after a revision",
		Example: `  keywell sink replay ops --dead
  keywell sink replay ops --after 1200`,
		Args: command.Takes("NAME"),
	}
	var req api.ReplaySink
	cmd.Flags().BoolVar(&req.Dead, "dead", false, "send the dead letters")
	command.NumberFlag(cmd, "after", 0, "send everything after this `REVISION`", func(n int) { req.After = new(int64(n)) })
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		if req.Dead == (req.After != nil) {
			return command.Usagef("give either --dead or --after")
		}
		sink, err := c.ReplaySink(ctx, args[0], req)
		switch {
		case err != nil:
			return err
		case req.Dead:
			return cli.Printf(sink, "Sending %s to %s again.", command.Count(int(sink.DeadLetters), "dead letter"), sink.Name)
		}
		return cli.Printf(sink, "Sending %s to %s again.", command.Count(int(sink.Behind), "revision"), sink.Name)
	})
}
