//go:build integration || compat

package daemontest

import (
	"crypto/rand"
	_ "embed"
	"encoding/json"
	"errors"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
)

//go:embed oidc.mjs
var providerScript string

// Provider is npm's oidc-provider. Its access tokens are JWTs whose audience is
// the resource that was asked for. Changes to its fields count from Restart.
type Provider struct {
	Issuer string `json:"issuer"`
	Secret string `json:"secret"`
	// Keys are all published, and the first one signs.
	Keys []jose.JSONWebKey `json:"keys"`
	// Lifetime is that of access tokens, in seconds. Claims are added to each.
	Lifetime int            `json:"lifetime"`
	Claims   map[string]any `json:"claims"`
	// Redirect, if set, gives DeviceClient the flow of authorization codes, with PKCE, to there.
	Redirect string `json:"redirect"`

	t       testing.TB
	process *Process
}

// OIDC starts a provider. Each of adjust may change it first.
func OIDC(t testing.TB, adjust ...func(*Provider)) *Provider {
	t.Helper()
	// The secret has characters that Basic authentication must escape.
	p := &Provider{
		Issuer: "http://" + FreeAddr(t), Secret: rand.Text() + ":+%", Keys: []jose.JSONWebKey{NewSigningKey(t)}, Lifetime: 3600, t: t,
	}
	for _, fn := range adjust {
		fn(p)
	}
	p.Restart()
	return p
}

// Stop ends the provider, if it runs.
func (p *Provider) Stop() {
	if p.process != nil {
		p.process.Kill()
	}
}

// Restart starts the provider at the same address. It has forgotten every login.
func (p *Provider) Restart() {
	p.t.Helper()
	p.Stop()
	settings, err := json.Marshal(p)
	check(p.t, err)
	cmd := exec.Command(Find(p.t, "node"), "--input-type=module", "--eval", providerScript)
	cmd.Dir, cmd.Env = installed(p.t, "oidc-provider"), append(os.Environ(), "SETTINGS="+string(settings))
	p.process = Start(p.t, cmd)
	p.process.AwaitPort(p.t, strings.TrimPrefix(p.Issuer, "http://"))
}

var (
	formAction  = regexp.MustCompile(`<form[^>]* action="([^"]+)"`)
	hiddenInput = regexp.MustCompile(`<input type="hidden" name="([^"]+)" value="([^"]*)"`)
)

// Confirm goes from a device's link through the provider's pages, as a user's
// browser does: it confirms the code, signs in and consents.
func (p *Provider) Confirm(link, user string) {
	p.t.Helper()
	jar, err := cookiejar.New(nil)
	check(p.t, err)
	browser := &http.Client{Jar: jar}
	reply, err := browser.Get(link)
	for range 8 {
		check(p.t, err)
		page, readErr := io.ReadAll(reply.Body)
		check(p.t, errors.Join(readErr, reply.Body.Close()))
		if strings.Contains(string(page), "Sign-in Success") {
			return
		}
		action := formAction.FindSubmatch(page)
		if action == nil {
			p.t.Fatalf("the provider's page has no form:\n%s\n%s", page, p.process.Output())
		}
		form := url.Values{"login": {user}, "password": {"any"}}
		for _, input := range hiddenInput.FindAllSubmatch(page, -1) {
			form.Set(string(input[1]), html.UnescapeString(string(input[2])))
		}
		target, parseErr := reply.Request.URL.Parse(html.UnescapeString(string(action[1])))
		check(p.t, parseErr)
		reply, err = browser.PostForm(target.String(), form)
	}
	p.t.Fatal("the provider's pages do not end")
}
