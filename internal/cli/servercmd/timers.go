package servercmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

// Timers returns the command `keywell timers`.
func Timers(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "timers",
		Short:   "Show the tasks that wait, and those that are failing",
		Example: "  keywell timers\n  keywell timers --all -o json",
		Args:    command.Takes(),
	}
	all := cmd.Flags().Bool("all", false, "list every timer, and not only those that have failed")
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) (err error) {
		list := api.TimerList{Counts: []api.TimerCount{}}
		list.Timers, err = command.EveryPage(func(page client.Page) ([]api.Timer, string, error) {
			got, err := c.ListTimers(ctx, !*all, page)
			list.Counts = append(list.Counts, got.Counts...)
			return got.Timers, got.Next, err
		})
		if err != nil {
			return err
		}
		return cli.Print(list, func(t *command.Table) {
			t.Row("KIND", "TIMERS", "DUE", "FAILING", "NEXT")
			for _, kind := range list.Counts {
				t.Row(kind.Kind, kind.Count, kind.Due, kind.Failing, kind.NextAt)
			}
			if len(list.Timers) > 0 {
				t.Linef("")
				t.Row("KIND", "SUBJECT", "TENANT", "PATH", "DUE", "FAILURES", "ERROR")
			}
			for _, timer := range list.Timers {
				t.Row(timer.Kind, timer.Subject, timer.Tenant, timer.Path, timer.DueAt, timer.Attempts, timer.Error)
			}
		})
	})
}
