package servercmd

import (
	"context"
	"crypto/sha256"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/cli/demo"
	"github.com/keywell-project/keywell/internal/server"
)

const devWelcome = `Keywell is running at %s
Its data and its root key are in %s
The console is at %s
`

const devSteps = `
Try this in another terminal:

  keywell secret put db/main password=hunter2
  keywell config set --scope global db.pool=10 db.password=kvref://self/db/main
  keywell config set --scope env=prod db.pool=50
  keywell resolve --env prod --secrets
  keywell explain db.pool --env prod

Press Ctrl-C to stop.
`

const demoSteps = `
Open Delivery in the console, and try this in another terminal:

  keywell secret put db/main user=shop password=rotated --wait 30s
  keywell config set --scope env=prod db.pool=0 --rollout 10,50,100
  keywell config set --scope env=prod db.pool=50 --rollout 10,50,100 --hold 3s

Press Ctrl-C to stop.
`

// Dev returns the command `keywell dev`.
func Dev(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a server for trying things out, and log in to it",
		Long: `Run a server that needs no setup, and log the command line in to it.

It keeps its data between runs. The root key and the admin token lie beside the
data, so use "keywell server" for secrets that matter.`,
		Example: `  keywell dev
  keywell dev --demo
  keywell dev --data ./scratch --listen 127.0.0.1:7451`,
		Args: command.Takes(),
	}
	flags := addServerFlags(cmd, "the `DIR` of the data (default: keywell/dev in your configuration directory)")
	withDemo := cmd.Flags().Bool("demo", false,
		"fill it with a small company, whose services run in this process (default data: keywell/demo)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := flags.settings()
		if err != nil {
			return err
		}
		name, welcome := "dev", devWelcome+devSteps
		if *withDemo {
			name, welcome = "demo", devWelcome+demoSteps
		}
		if settings.DataDir == "" {
			if settings.DataDir, err = command.UserFile(name); err != nil {
				return command.Advise(err, "Name a directory for the data with --data.")
			}
		}
		settings.Dev = true
		settings.Logger = slog.New(slog.NewTextHandler(cli.Stderr, &slog.HandlerOptions{Level: flags.logLevel}))
		if settings.RootKey != "" {
			welcome = strings.Replace(welcome, "and its root key are", "is", 1)
		}
		stopDemo := func() {}
		defer func() { stopDemo() }()
		return serve(cmd.Context(), settings, server.Start, func(ctx context.Context, node *server.Server) error {
			url := node.URL()
			console := url + "/ui/"
			token, err := devToken(ctx, url, settings)
			if err == nil {
				console = node.SignInLink(token) + " (the link signs you in, once)"
				// Or else the commands to try would go to whichever server was current.
				err = command.ChangeLogins(ctx, func(saved *command.Logins) error { return makeCurrent(cli, saved, url, token) })
			}
			if err != nil {
				cli.Notef("warning: you are not logged in: %v. Run `keywell login %s`.", err, url)
			}
			cli.WarnOfOverrides(url)
			if *withDemo {
				stop, err := demo.Run(ctx, client.Settings{Addr: url, Token: token})
				if err != nil {
					return err
				}
				stopDemo = stop
			}
			fmt.Fprintf(cli.Stdout, welcome, url, command.Visible(settings.DataDir), console)
			return nil
		})
	}
	return cmd
}

// makeCurrent loses no other login.
func makeCurrent(cli *command.CLI, saved *command.Logins, url, token string) error {
	// This server may have had another port before.
	maps.DeleteFunc(saved.Tokens, func(_, other string) bool { return other == token })

	if other := saved.Tokens[url]; other != "" {
		sum := sha256.Sum256([]byte(other))
		file, err := command.WriteUserFile(fmt.Sprintf("replaced-%x.token", sum[:4]), other)
		if err != nil {
			return err
		}
		cli.Notef("You had another login at this address. Its token is now in %s.", file)
	}
	if saved.Current != url && saved.Has(saved.Current) {
		cli.Notef("Commands now go to this server. Your login to %s is kept: `keywell login %[1]s` goes back to it.", saved.Current)
	}
	saved.Forget(url)
	saved.Current, saved.Tokens[url] = url, token
	return nil
}

// devToken returns the first admin token, provided that the server still takes it.
func devToken(ctx context.Context, url string, settings server.Settings) (string, error) {
	token := settings.AdminToken
	if text, err := os.ReadFile(server.AdminTokenFile(settings.DataDir)); err == nil {
		token = strings.TrimSpace(string(text))
	} else if token == "" {
		return "", err
	}
	// With TLS the token is taken on trust: this process may not know the authority.
	if strings.HasPrefix(url, "https://") {
		return token, nil
	}
	c, err := client.New(client.Settings{Addr: url, Token: token})
	if err == nil {
		_, err = c.Whoami(ctx)
	}
	return token, err
}
