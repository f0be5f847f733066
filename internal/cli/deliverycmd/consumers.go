package deliverycmd

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

// Consumers returns the command `keywell consumers`.
func Consumers(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "consumers",
		Short: "Show each running instance, and whether it has applied its configuration",
		Long: `Show the instances that watch their configuration, on all nodes.

  current  it has applied what it is served
  behind   it has not said so yet
  failed   it has refused that, and keeps what it had
  gone     it has no watch open, and is listed for an hour`,
		Example: "  keywell consumers --env prod --service billing",
		Args:    command.Takes(),
	}
	query := command.QueryFlags(cmd)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		all, err := command.EveryPage(func(page client.Page) ([]api.Consumer, string, error) {
			list, err := c.Consumers(ctx, *query, page)
			return list.Consumers, list.Next, err
		})
		if err != nil {
			return err
		}
		return cli.Print(api.ConsumerList{Consumers: all}, func(t *command.Table) {
			t.Row("INSTANCE", "SERVICE", "ENV", "TENANT", "STATE", "REVISION", "SEEN", "SECRETS", "ERROR")
			for _, consumer := range all {
				var held []string
				for _, secret := range consumer.Secrets {
					held = append(held, fmt.Sprint(secret.Path, "@", secret.Version))
				}
				t.Row(consumer.Instance, consumer.Service, consumer.Env, consumer.Tenant, consumer.State, consumer.Revision,
					consumer.LastSeenAt, command.Brief(held), firstLine(consumer.Error))
			}
		})
	})
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return line
}

// nameConsumers says of each what is wrong with it.
func nameConsumers(cli *command.CLI, consumers []api.Consumer) {
	for _, c := range consumers {
		name := c.Instance
		if c.Service != "" {
			name += " (" + c.Service + ")"
		}
		switch c.State {
		case api.ConsumerFailed:
			cli.Notef("  %s failed: %s", name, firstLine(c.Error))
		case api.ConsumerGone:
			cli.Notef("  %s is gone, last seen at %s", name, command.CellText(c.LastSeenAt))
		default:
			cli.Notef("  %s is behind", name)
		}
	}
}
