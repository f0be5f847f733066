package client_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func secureServer(t *testing.T, adjust ...func(*server.Settings)) (*servertest.Server, *servertest.Authority) {
	ca := servertest.NewAuthority(t, "example.org")
	s := servertest.Start(t, append([]func(*server.Settings){ca.Secure}, adjust...)...)
	s.Put("db", `{"password": "one"}`)
	s.Set("global", `{"a": 1, "password": "kvref://self/db"}`)
	s.LetRead("workloads", "", "spiffe://example.org/*", "db")
	return s, ca
}

func TestNewCertificateFilesAreUsedOnceTheyAreWhole(t *testing.T) {
	t.Parallel()
	s, ca := secureServer(t)
	first, second := ca.Issue("/first"), ca.Issue("/second")
	c := newClient(t, ca.Settings(s, first))
	expect := func(name string) {
		t.Helper()
		if self, err := c.Whoami(t.Context()); self.Name != "spiffe://example.org/"+name {
			t.Errorf("got %q, %v; want %s", self.Name, err, name)
		}
	}
	expect("first")
	servertest.Concatenate(t, first.CertFile, second.CertFile)
	expect("first")
	servertest.Concatenate(t, first.KeyFile, second.KeyFile)
	expect("second")

	servertest.Concatenate(t, ca.CertFile, servertest.NewAuthority(t, ca.Domain).CertFile)
	if _, err := c.Whoami(t.Context()); err == nil || !strings.Contains(err.Error(), "unknown authority") {
		t.Errorf("with another CA file: %v", err)
	}
}

func TestAServerWithoutAHostNameIsKnownByItsID(t *testing.T) {
	t.Parallel()
	s, ca := secureServer(t)
	own := ca.Issue("/keywell")
	s.Settings.TLS.CertFile, s.Settings.TLS.KeyFile = own.CertFile, own.KeyFile
	s.Restart()
	for _, c := range []struct{ id, caFile, want string }{
		{"spiffe://example.org/keywell", ca.CertFile, "<nil>"},
		{"", ca.CertFile, "cannot validate certificate for 127.0.0.1"},
		{"spiffe://example.org/key", ca.CertFile, "the server is spiffe://example.org/keywell"},
		{"spiffe://example.org/keywell", servertest.NewAuthority(t, ca.Domain).CertFile, "unknown authority"},
	} {
		_, err := newClient(t, client.Settings{
			Addr: s.URL, Token: s.Settings.AdminToken, ServerID: c.id, CAFile: c.caFile,
		}).Whoami(t.Context())
		if !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%q: got %v, want %s", c.id, err, c.want)
		}
	}
}

func TestSettingsThatWouldNotProtectAreRefused(t *testing.T) {
	t.Parallel()
	const addr = "https://127.0.0.1:1"
	ca := servertest.NewAuthority(t, "example.org")
	for want, settings := range map[string]client.Settings{
		"has no TLS":            {CAFile: ca.CertFile},
		"go together":           {Addr: addr, CertFile: ca.CertFile},
		"needs the authorities": {Addr: addr, ServerID: "spiffe://example.org/keywell"},
		"certificates in PEM":   {Addr: addr, CAFile: ca.KeyFile},
		"20 characters":         {CacheKey: "short"},
		"its secret":            {OAuth: client.OAuth{Issuer: addr, ClientID: "a"}},
		"must be an https://":   {OAuth: client.OAuth{Issuer: "http://login.example", ClientID: "a", ClientSecret: "b"}},
	} {
		if _, err := client.New(settings); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestACertificateAloneNeedsAKeyForItsCache(t *testing.T) {
	t.Parallel()
	s, ca := secureServer(t)
	settings, options := ca.Settings(s, ca.Issue("/billing")), client.LiveOptions{CacheFile: filepath.Join(t.TempDir(), "cache")}
	expectNoStart(t, newClient(t, settings), api.Query{}, options, "KEYWELL_CACHE_KEY")
	settings.CacheKey = "twenty characters or more"
	startLive(t, newClient(t, settings), options).Close()
	s.Stop()
	startLive(t, newClient(t, settings), options).expect("password", "one")
}
