package daemontest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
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
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"
)

//go:embed oidc.mjs
var providerScript string

// The clients of a Provider.
const (
	// ServiceClient has the client-credentials grant, and the Provider's Secret.
	ServiceClient = "service"
	// DeviceClient is public, and has the device flow.
	DeviceClient = "cli"
)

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

// NewSigningKey returns a private key for ES256.
func NewSigningKey(t testing.TB) jose.JSONWebKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	return jose.JSONWebKey{Key: key, KeyID: rand.Text(), Algorithm: string(jose.ES256), Use: "sig"}
}

// Sign returns a JWT with any claims.
func Sign(t testing.TB, key jose.JSONWebKey, claims map[string]any) string {
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.SignatureAlgorithm(key.Algorithm), Key: key}, nil)
	check(t, err)
	payload, err := json.Marshal(claims)
	check(t, err)
	signed, err := signer.Sign(payload)
	check(t, err)
	text, err := signed.CompactSerialize()
	check(t, err)
	return text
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

// installed returns a directory that a script has put into .tools.
func installed(t testing.TB, name string) string {
	t.Helper()
	dir, err := os.Getwd()
	check(t, err)
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			break
		}
	}
	dir = filepath.Join(dir, ".tools", name)
	if _, err := os.Stat(dir); err != nil {
		absent(t, name)
	}
	return dir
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
