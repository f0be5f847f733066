package servercmd

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/server"
)

// Broker returns the command `keywell broker`.
func Broker(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "broker --data DIR",
		Short: "Run the data broker alone, for another network zone",
		Long: `Serve POST /v1/fetch-data until SIGINT or SIGTERM, with no database and no key.

It reaches the server as any command does, through KEYWELL_ADDR and KEYWELL_TOKEN.
That token must be able to read the credentials. Callers send their own, and need
only the permission use.`,
		Example: `  keywell broker --data /var/lib/keywell-broker --config broker.yaml`,
		Args:    command.Takes(),
	}
	f, flags := new(serverFlags), cmd.Flags()
	f.addListener(cmd, "the `DIR` of the uses that are yet to be reported", server.DefaultBrokerListen)
	flags.StringVar(&f.given.Redis, "redis", "", "the `URL` of a Redis, for a cache that brokers share")
	flags.StringVar(&f.given.MetricsListen, "metrics-listen", "", "a `HOST:PORT` that serves /metrics")
	flagsFromEnv(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		settings := f.given
		if settings.File, err = f.readFile(); err != nil {
			return err
		}
		upstream, err := cli.Client()
		if err != nil {
			return err
		}
		return serveLogging(cmd.Context(), cli, f.logLevel, settings,
			func(ctx context.Context, settings server.Settings) (*server.Server, error) {
				return server.StartBroker(ctx, settings, upstream)
			})
	}
	return cmd
}
