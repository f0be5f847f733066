package cli

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/client/spiffe"
)

// remote completes a command that calls the server: it gets -o, unless it has
// formats of its own, and run gets a client.
func (a *app) remote(cmd *cobra.Command, run func(ctx context.Context, c *client.Client, args []string) error) *cobra.Command {
	if cmd.Flag("output") == nil {
		outputFlag(cmd, outputTable, outputJSON)
	}
	if cmd.ValidArgsFunction == nil {
		cmd.ValidArgsFunction = cobra.NoFileCompletions
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		c, err := a.client()
		if err != nil {
			return err
		}
		return run(cmd.Context(), c, args)
	}
	return cmd
}

// everyPage joins the pages of a list. fetch returns the entries of one, and
// where the next starts.
func everyPage[T any](fetch func(client.Page) (entries []T, next string, err error)) ([]T, error) {
	all, page := []T{}, client.Page{}
	for {
		entries, next, err := fetch(page)
		all = append(all, entries...)
		if err != nil || next == "" {
			return all, err
		}
		page.After = next
	}
}

// client returns a client with [app.clientSettings].
func (a *app) client() (*client.Client, error) {
	settings, err := a.clientSettings()
	if err != nil {
		return nil, err
	}
	return connect(settings)
}

// workloadTimeout bounds the wait for an SVID.
const workloadTimeout = 15 * time.Second

// connect adds the Workload API, if one is named. That is followed for as long
// as the process lives.
func connect(settings client.Settings) (*client.Client, error) {
	if socket := os.Getenv("KEYWELL_SPIFFE_SOCKET"); socket != "" {
		ctx, cancel := context.WithTimeout(context.Background(), workloadTimeout)
		defer cancel()
		if _, err := spiffe.Use(ctx, socket, &settings); err != nil {
			return nil, advise(err, "Check that an agent serves %s, and that it has an entry for this process.", socket)
		}
	}
	return client.New(settings)
}

// clientSettings takes from the saved logins what the environment leaves open.
// A saved token goes only to the address that it was saved for.
func (a *app) clientSettings() (client.Settings, error) {
	settings := client.SettingsFromEnv()
	settings.Tenant = cmp.Or(a.tenant, settings.Tenant)
	if settings.Addr != "" && hasToken(settings) {
		settings.Addr = canonicalAddr(settings.Addr)
		return settings, nil
	}
	saved, err := loadLogins()
	if err != nil {
		return settings, err
	}
	settings.Addr = saved.server(settings.Addr)
	if !hasToken(settings) && (!hasCertificate(settings) || saved.Paired[settings.Addr]) {
		saved.lend(&settings)
	}
	if !hasToken(settings) && !hasCertificate(settings) {
		return settings, advise(fmt.Errorf("you are not logged in to %s", settings.Addr),
			"Run `keywell login`, or set KEYWELL_TOKEN. To try Keywell, `keywell dev` starts a server and logs you in.")
	}
	return settings, nil
}

func hasToken(settings client.Settings) bool {
	return settings.Token != "" || settings.TokenFile != "" || settings.TokenSource != nil || settings.OAuth.ClientID != ""
}

func hasCertificate(settings client.Settings) bool {
	return settings.CertFile != "" || os.Getenv("KEYWELL_SPIFFE_SOCKET") != ""
}

// canonicalAddr gives the spellings of an address that the SDK takes as equal
// one spelling.
func canonicalAddr(addr string) string {
	if !strings.Contains(addr, "://") {
		addr = "http://" + addr
	}
	return strings.TrimRight(addr, "/")
}

// warnOfOverrides says so when the environment would keep commands from using
// the login to addr.
func (a *app) warnOfOverrides(addr string) {
	if other := os.Getenv("KEYWELL_ADDR"); other != "" && canonicalAddr(other) != addr {
		a.notef("warning: KEYWELL_ADDR is set, so commands go to %s: unset it to use this login", other)
	}
	for _, name := range []string{"KEYWELL_TOKEN", "KEYWELL_TOKEN_FILE", "KEYWELL_OAUTH_CLIENT_ID"} {
		if os.Getenv(name) != "" {
			a.notef("warning: %s is set, so commands use that token: unset it to use this login", name)
		}
	}
}
