package servercmd

import (
	"context"
	"errors"
	"log/slog"
	"runtime/debug"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/base/gctune"
	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/server"
)

// Server returns the command `keywell server`.
func Server(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "server --data DIR",
		Short: "Run a server",
		Long: `Run a server until SIGINT or SIGTERM. It logs JSON to standard error.

It needs the root key, which "keywell keygen" makes: in KEYWELL_ROOT_KEY, in the
file that KEYWELL_ROOT_KEY_FILE names, or in RUNTIMEDB_SECRET_KEY.

On an empty database KEYWELL_ADMIN_TOKEN becomes the first admin token. Without
it, one is made and written to DIR/admin.token.`,
		Example: `  (umask 077; keywell keygen > root.key)
  KEYWELL_ROOT_KEY_FILE=root.key keywell server --data /var/lib/keywell
  keywell server --data /var/lib/keywell --database postgres://keywell@db/keywell`,
		Args: command.Takes(),
	}
	flags := addServerFlags(cmd, "the `DIR` of this node's data")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := flags.settings()
		if err != nil {
			return err
		}
		return serveLogging(cmd.Context(), cli, flags.logLevel, settings, server.Start)
	}
	return cmd
}

// serveLogging is serve with a log of JSON on standard error.
func serveLogging(ctx context.Context, cli *command.CLI, level slog.Level, settings server.Settings, start starter) error {
	logger := slog.New(slog.NewJSONHandler(cli.Stderr, &slog.HandlerOptions{Level: level}))
	settings.Logger = logger
	err := serve(ctx, settings, start, func(_ context.Context, node *server.Server) error {
		logger.Info("serving", "url", node.URL(), "data", settings.DataDir)
		return nil
	})
	if err == nil {
		logger.Info("stopped")
	}
	return err
}

type starter func(context.Context, server.Settings) (*server.Server, error)

// serve runs a node until a signal or a failure stops it, and calls ready once
// it serves.
func serve(ctx context.Context, settings server.Settings, start starter, ready func(context.Context, *server.Server) error) error {
	ctx, stop := command.UntilStopped(ctx)
	defer stop()
	gctune.Pace(ctx)
	node, err := start(ctx, settings)
	if err != nil {
		return err
	}
	if err = ready(ctx, node); err == nil {
		debug.FreeOSMemory() // what starting has left would stay for as long as the node is idle
		select {
		case <-ctx.Done():
		case err = <-node.Failed():
		}
	}
	return errors.Join(err, node.Stop())
}
