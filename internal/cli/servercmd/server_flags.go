package servercmd

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/server"
)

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
		return "", fmt.Errorf("reading the file that KEYWELL_ROOT_KEY_FILE names: %w", command.WithoutPath(err))
	}
	key = strings.TrimSpace(string(text))
	if key == "" {
		return "", fmt.Errorf("%s is empty: it must hold a key from `keywell keygen`", file)
	}
	return key, nil
}

// flagsFromEnv lets a variable stand in for each flag that a command has so
// far: KEYWELL_INSECURE_HTTP for --insecure-http. The flag wins.
func flagsFromEnv(cmd *cobra.Command) {
	var flags []*pflag.Flag
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		flag.Usage += " [" + flagVariable(flag) + "]"
		flags = append(flags, flag)
	})
	cmd.PreRunE = func(*cobra.Command, []string) error {
		for _, flag := range flags {
			text := os.Getenv(flagVariable(flag))
			if text != "" && !flag.Changed && flag.Value.Set(text) != nil {
				return command.Usagef("%s is not a valid %s", flagVariable(flag), flag.Value.Type())
			}
		}
		return nil
	}
}

func flagVariable(flag *pflag.Flag) string {
	return "KEYWELL_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
}
