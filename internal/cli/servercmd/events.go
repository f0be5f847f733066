package servercmd

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

// Events returns the command `keywell events`.
func Events(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "events",
		Short: "Print the change log, from a revision and then live",
		Long: `Print each change that you may see, until Ctrl-C or --until. Without --after it
starts at the present. With -o json each line is a CloudEvent.`,
		Example: `  keywell events --after 0
  keywell events --type 'secret.*' --tenant acme -o json`,
		Args: command.Takes(),
	}
	query, flags := new(api.EventQuery), cmd.Flags()
	flags.StringVar(&query.After, "after", "", "start after this `REVISION` or cursor")
	command.NumberFlag(cmd, "until", 1, "stop after this `REVISION`", func(n int) { query.Until = int64(n) })
	flags.StringVar(&query.Tenant, "tenant", "", "only what concerns the tenant `NAME`")
	command.CompleteFlag(cmd, "tenant", command.FromServer(command.TenantNames))
	flags.StringVar(&query.Type, "type", "", "only the types that fit these `PATTERNS`, such as config.*,secret.rotated")

	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		ctx, stop := command.UntilStopped(ctx)
		defer stop()
		for event, err := range c.Events(ctx, *query) {
			switch {
			case ctx.Err() != nil:
				return nil
			case err != nil && query.After != "" && !command.IsRefusal(err):
				return command.Advise(err, "Go on with --after %s.", query.After)
			case err != nil:
				return err
			case cli.Output == command.OutputJSON:
				err = cli.PrintJSON(event.Event, "")
			default:
				err = cli.PrintTable(func(t *command.Table) {
					t.Row(event.Time, event.Revision, shortType(event.Event), event.Data.Tenant, event.Subject, event.Data.Actor,
						event.Data.Reason)
				})
			}
			query.After = event.Cursor
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func shortType(event api.Event) string { return strings.TrimPrefix(event.Type, "keywell.v1.") }
