package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

func (a *app) events() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "events",
		Short: "Print the change log, from a revision and then live",
		Long: `Print each change that you may see, until Ctrl-C or --until. Without --after it
starts at the present. With -o json each line is a CloudEvent.`,
		Example: `  keywell events --after 0
  keywell events --type 'secret.*' --tenant acme -o json`,
		Args: takes(),
	}
	query, flags := new(api.EventQuery), cmd.Flags()
	flags.StringVar(&query.After, "after", "", "start after this `REVISION` or cursor")
	numberFlag(cmd, "until", 1, "stop after this `REVISION`", func(n int) { query.Until = int64(n) })
	flags.StringVar(&query.Tenant, "tenant", "", "only what concerns the tenant `NAME`")
	completeFlag(cmd, "tenant", fromServer(tenantNames))
	flags.StringVar(&query.Type, "type", "", "only the types that fit these `PATTERNS`, such as config.*,secret.rotated")

	return a.remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		ctx, stop := untilStopped(ctx)
		defer stop()
		for event, err := range c.Events(ctx, *query) {
			switch {
			case ctx.Err() != nil:
				return nil
			case err != nil && query.After != "" && !isRefusal(err):
				return advise(err, "Go on with --after %s.", query.After)
			case err != nil:
				return err
			case a.output == outputJSON:
				err = a.printJSON(event.Event, "")
			default:
				err = a.printTable(func(t *table) {
					t.row(event.Time, event.Revision, shortType(event.Event), event.Data.Tenant, event.Subject, event.Data.Actor,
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
