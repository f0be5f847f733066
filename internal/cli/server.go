package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/server"
)

func (a *app) server() *cobra.Command {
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
		Args: takes(),
	}
	flags := addServerFlags(cmd, "the `DIR` of this node's data")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := flags.settings()
		if err != nil {
			return err
		}
		return a.serveLogging(cmd.Context(), flags.logLevel, settings, server.Start)
	}
	return cmd
}

// serveLogging is serve with a log of JSON on standard error.
func (a *app) serveLogging(ctx context.Context, level slog.Level, settings server.Settings, start starter) error {
	logger := slog.New(slog.NewJSONHandler(a.stderr, &slog.HandlerOptions{Level: level}))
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

func (a *app) keygen() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keygen",
		Short: "Print a new root key",
		Long: `Print a new root key: 32 random bytes in base64. A server's data is lost without
its key. If the settings name a rootKeyService, the key is wrapped by that.`,
		Example: "  (umask 077; keywell keygen > root.key)",
		Args:    takes(),
	}
	flags := new(serverFlags)
	flags.addFile(cmd)
	flagsFromEnv(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		file, err := flags.readFile()
		if err != nil {
			return err
		}
		key, err := file.NewRootKey(cmd.Context())
		if err == nil {
			_, err = fmt.Fprintln(a.stdout, key)
		}
		return err
	}
	return cmd
}

// serverFlags are the flags that dev and server share.
type serverFlags struct {
	given    server.Settings
	file     string
	logLevel slog.Level
}

func addServerFlags(cmd *cobra.Command, dataUsage string) *serverFlags {
	f, flags := new(serverFlags), cmd.Flags()
	f.addListener(cmd, dataUsage, server.DefaultListen)
	// Trying things out must not reach a real cluster through a variable that is set.
	if cmd.Name() != "dev" {
		flags.StringVar(&f.given.Database, "database", "", "the `URL` of a PostgreSQL database, instead of SQLite")
		flags.StringVar(&f.given.DatabaseReplica, "database-replica", "", "the `URL` of a nearer standby, for reads")
		flags.StringVar(&f.given.Redis, "redis", "", "the `URL` of a Redis, for wake-ups and a shared cache")
		flags.StringVar(&f.given.MetricsListen, "metrics-listen", "", "a `HOST:PORT` that serves /metrics without a token")
		flags.DurationVar(&f.given.Drain, "drain", 0, "how long to go on serving after a signal, while /readyz fails")
	}
	flagsFromEnv(cmd)
	return f
}

func (f *serverFlags) addListener(cmd *cobra.Command, dataUsage, listen string) {
	cmd.Flags().StringVar(&f.given.DataDir, "data", "", dataUsage)
	cmd.Flags().StringVar(&f.given.Listen, "listen", listen, "the `HOST:PORT` to serve on")
	f.addFile(cmd)
	if cmd.Name() == "dev" {
		f.logLevel = slog.LevelWarn
	}
	cmd.Flags().TextVar(&f.logLevel, "log-level", f.logLevel,
		"the least `LEVEL` to log: debug, which has every request, info, warn or error")
	cmd.Flags().BoolVar(&f.given.InsecureHTTP, "insecure-http", false, "serve without TLS on an address other than loopback")
}

func (f *serverFlags) addFile(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.file, "config", "", "a YAML `FILE` of settings")
}

func (f *serverFlags) readFile() (server.File, error) {
	if f.file == "" {
		return server.File{}, nil
	}
	return server.ReadFile(f.file)
}

// settings adds what is never given as a flag, because a command line is open
// to every user of the machine.
func (f *serverFlags) settings() (settings server.Settings, err error) {
	settings = f.given
	if settings.File, err = f.readFile(); err != nil {
		return settings, err
	}
	settings.AdminToken, settings.RootKeyFile = os.Getenv("KEYWELL_ADMIN_TOKEN"), os.Getenv("KEYWELL_ROOT_KEY_FILE")
	settings.RootKey, err = rootKey()
	return settings, err
}

// addDataFlags is for the commands that reach the database by themselves.
func addDataFlags(cmd *cobra.Command, dataUsage string) *serverFlags {
	f := new(serverFlags)
	cmd.Flags().StringVar(&f.given.DataDir, "data", "", dataUsage)
	cmd.Flags().StringVar(&f.given.Database, "database", "", "the `URL` of a PostgreSQL database, instead of SQLite")
	f.addFile(cmd)
	flagsFromEnv(cmd)
	return f
}

func rootKey() (string, error) {
	key, file := os.Getenv("KEYWELL_ROOT_KEY"), os.Getenv("KEYWELL_ROOT_KEY_FILE")
	switch {
	case file == "":
		return cmp.Or(key, os.Getenv("RUNTIMEDB_SECRET_KEY")), nil
	case key != "":
		return "", errors.New("both KEYWELL_ROOT_KEY and KEYWELL_ROOT_KEY_FILE are set: unset one")
	}
	text, err := os.ReadFile(file)
	if err != nil {
		// Without the name, which may be the key itself in the wrong variable.
		return "", fmt.Errorf("reading the file that KEYWELL_ROOT_KEY_FILE names: %w", withoutPath(err))
	}
	key = strings.TrimSpace(string(text))
	if key == "" {
		return "", fmt.Errorf("%s is empty: it must hold a key from `keywell keygen`", file)
	}
	return key, nil
}

type starter func(context.Context, server.Settings) (*server.Server, error)

// serve runs a node until a signal or a failure stops it, and calls ready once
// it serves.
func serve(ctx context.Context, settings server.Settings, start starter, ready func(context.Context, *server.Server) error) error {
	ctx, stop := untilStopped(ctx)
	defer stop()
	paceCollector(ctx)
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
