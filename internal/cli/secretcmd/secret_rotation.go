package secretcmd

import (
	"cmp"
	"context"
	"net"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

func secretRotation(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotation PATH",
		Short: "Set up, show or stop the managed rotation of a PostgreSQL password",
		Long: `Show how a secret's managed rotation stands. Flags set it up, or change those of
its settings that they name. The secret has the fields user and password, and takes
turns between two roles that have the same rights.`,
		Example: `  keywell secret rotation orders-db --host db.example --database orders --roles app_a,app_b --login orders-admin
  keywell secret rotation orders-db --every 720h
  keywell secret rotation orders-db
  keywell secret rotation orders-db --stop`,
		Args: command.Takes("PATH"),
	}
	var given api.RotationSettings
	flags := cmd.Flags()
	flags.StringVar(&given.Host, "host", "", "the `HOST` of PostgreSQL")
	command.NumberFlag(cmd, "port", 1, "its `PORT`, if not 5432", func(n int) { given.Port = n })
	flags.StringVar(&given.Database, "database", "", "the `DATABASE` to log in to")
	flags.StringVar(&given.SSLMode, "sslmode", "", "the `MODE`: disable, prefer, require or verify-full")
	flags.StringSliceVar(&given.Roles, "roles", nil, "the two `ROLES` that take turns, with a comma between")
	flags.StringVar(&given.Login, "login", "", "the `PATH` of a secret with a user and a password that may alter them")
	flags.StringVar(&given.Every, "every", "", "rotate every `DURATION`, or never")
	flags.StringVar(&given.Grace, "grace", "",
		"keep the old password for a `DURATION` after the consumers have the new one (default: 20m, or more to outlast the caches)")
	command.NotEmpty(cmd, "host", "database", "sslmode", "login", "every", "grace")
	stop := flags.Bool("stop", false, "stop managing the secret, and leave both passwords as they are")
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		changes := slices.ContainsFunc([]string{"host", "port", "database", "sslmode", "roles", "login", "every", "grace"}, flags.Changed)
		call := c.Rotation
		if *stop {
			call = c.StopRotation
			if changes {
				return command.Usagef("--stop takes no settings")
			}
		}
		r, err := call(ctx, args[0])
		if err != nil {
			return adviseOnSecret(err)
		}
		if changes {
			settings := overlayRotation(r.Settings, given)
			if settings.Host == "" || settings.Database == "" || settings.Roles == nil || settings.Login == "" {
				return command.Usagef("a new rotation needs --host, --database, --roles and --login")
			}
			if r, err = c.ConfigureRotation(ctx, api.ConfigureRotation{Path: args[0], Settings: settings}); err != nil {
				return err
			}
		}
		return cli.Print(r, func(t *command.Table) { showRotation(t, r) })
	})
}

func overlayRotation(old, given api.RotationSettings) api.RotationSettings {
	s := api.RotationSettings{
		Type: cmp.Or(old.Type, api.SourcePostgres), Host: cmp.Or(given.Host, old.Host), Port: cmp.Or(given.Port, old.Port),
		Database: cmp.Or(given.Database, old.Database), SSLMode: cmp.Or(given.SSLMode, old.SSLMode), Roles: given.Roles,
		Login: cmp.Or(given.Login, old.Login), Every: cmp.Or(given.Every, old.Every), Grace: cmp.Or(given.Grace, old.Grace),
	}
	if s.Roles == nil {
		s.Roles = old.Roles
	}
	if s.Every == "never" {
		s.Every = ""
	}
	return s
}

func showRotation(t *command.Table, r api.Rotation) {
	if r.Step == api.RotationOff {
		t.Linef("The secret %s has no managed rotation.", r.Path)
		return
	}
	s, next := r.Settings, command.CellText(r.NextAt)
	if r.Requested {
		next = "requested"
	}
	t.Row("Database", net.JoinHostPort(s.Host, strconv.Itoa(s.Port))+"/"+s.Database)
	t.Row("Roles", s.Roles)
	t.Row("Login", s.Login)
	t.Row("Every", s.Every)
	t.Row("Grace", s.Grace)
	t.Row("Version", r.Version)
	t.Row("Role", r.Role)
	t.Row("Next", next)
	t.Row("State", rotationStatus(r))
}
