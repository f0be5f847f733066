package authn_test

import (
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/client/spiffe"
	"github.com/keywell-project/keywell/internal/core/authn"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const billing = "spiffe://example.org/billing"

// secureServer returns a node on which billing may read the secret db.
func secureServer(t *testing.T, adjust ...func(*server.Settings)) (*Server, *Authority) {
	t.Parallel()
	ca := NewAuthority(t, "example.org")
	s := Start(t, append([]func(*server.Settings){ca.Secure}, adjust...)...)
	s.Put("db", `{"password": "one"}`)
	s.LetRead("billing", "", billing, "db")
	return s, ca
}

func read(t *testing.T, c *client.Client) error {
	return Refusal(c.GetSecret(t.Context(), api.SecretVersion{Path: "db"}))
}

func readWith(t *testing.T, settings client.Settings) error {
	return read(t, Must(client.New(settings)))
}

func handshake(s *Server, config *tls.Config) (tls.ConnectionState, error) {
	conn, err := tls.Dial("tcp", s.Settings.Listen, config)
	if err != nil {
		return tls.ConnectionState{}, err
	}
	defer conn.Close()
	return conn.ConnectionState(), nil
}

func trusting(ca *Authority) *tls.Config {
	config := &tls.Config{RootCAs: x509.NewCertPool()}
	config.RootCAs.AddCert(ca.Leaf)
	return config
}

func TestOnlyTLS13IsSpoken(t *testing.T) {
	s, ca := secureServer(t)
	config := trusting(ca)
	if state := Must(handshake(s, config)); state.Version != tls.VersionTLS13 {
		t.Errorf("got %s", tls.VersionName(state.Version))
	}
	config.MaxVersion = tls.VersionTLS12
	if _, err := handshake(s, config); err == nil || !strings.Contains(err.Error(), "protocol version") {
		t.Errorf("TLS 1.2 gave %v", err)
	}
}

// logLines passes on what a node logs.
type logLines chan string

func (l logLines) Write(line []byte) (int, error) {
	l <- string(line)
	return len(line), nil
}

func TestTheServerTakesUpANewCertificateOnceItIsWhole(t *testing.T) {
	log := make(logLines, 100)
	s, ca := secureServer(t, func(s *server.Settings) {
		s.Logger = slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelError}))
	})
	served := func() *x509.Certificate { return Must(handshake(s, trusting(ca))).PeerCertificates[0] }
	old, next := served(), ca.Issue("/keywell", ForLoopback)

	Concatenate(t, s.Settings.TLS.CertFile, next.CertFile)
	if line := <-log; !strings.Contains(line, "keeping the last TLS certificates") || !served().Equal(old) {
		t.Errorf("half a pair was not passed over: %s", line)
	}
	Concatenate(t, s.Settings.TLS.KeyFile, next.KeyFile)
	Eventually(t, "the new certificate is served", func() bool { return served().Equal(next.Leaf) })
}

func TestOnlyAValidSVIDThatAPolicyNamesGetsIn(t *testing.T) {
	s, ca := secureServer(t)
	WantCode(t, readWith(t, ca.Settings(s, ca.Issue("/billing"))), "")
	if records := s.Audit(api.AuditQuery{Actor: billing}); len(records) != 1 || records[0].Action != "secret.read" {
		t.Errorf("the audit log has %+v", records)
	}

	withID := func(ids ...string) Certificate {
		return ca.Issue("", func(c *x509.Certificate) {
			c.URIs = nil
			for _, id := range ids {
				c.URIs = append(c.URIs, Must(url.Parse(id)))
			}
		})
	}
	s.LetRead("everywhere", "", "spiffe://*/billing", "db")
	for name, c := range map[string]struct {
		own  Certificate
		want api.Code
	}{
		"none":                        {Certificate{}, api.CodeUnauthenticated},
		"another domain":              {NewAuthority(t, "other.org").Issue("/billing"), api.CodeUnauthenticated},
		"another domain, our signer":  {withID("spiffe://other.org/billing"), api.CodeUnauthenticated},
		"our domain, another signer":  {NewAuthority(t, "example.org").Issue("/billing"), api.CodeUnauthenticated},
		"a domain that contains ours": {withID("spiffe://example.org.other.org/billing"), api.CodeUnauthenticated},
		"no ID":                       {withID(), api.CodeUnauthenticated},
		"two IDs":                     {withID(billing, billing+"2"), api.CodeUnauthenticated},
		"an authority":                {ca.Issue("/billing", func(c *x509.Certificate) { c.IsCA = true }), api.CodeUnauthenticated},
		"expired": {
			ca.Issue("/billing", func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) }), api.CodeTokenExpired,
		},
		"a longer name":               {ca.Issue("/billing-old"), api.CodeDenied},
		"a path below":                {ca.Issue("/billing/job"), api.CodeDenied},
		"a path that contains the ID": {ca.Issue("/x/example.org/billing"), api.CodeDenied},
	} {
		if err := readWith(t, ca.Settings(s, c.own)); api.CodeOf(err) != c.want {
			t.Errorf("%s: got %q (%v), want %s", name, api.CodeOf(err), err, c.want)
		}
	}
}

func TestAnAuthorityThatLeavesTheBundleLosesItsOpenConnections(t *testing.T) {
	s, old := secureServer(t, func(s *server.Settings) { s.Heartbeat = 50 * time.Millisecond })
	next := NewAuthority(t, "example.org")
	before, after := Must(client.New(old.Settings(s, old.Issue("/billing")))), Must(client.New(old.Settings(s, next.Issue("/billing"))))
	for _, err := range before.Watch(t.Context(), api.Query{}, "") {
		if err != nil {
			WantCode(t, err, api.CodeTokenExpired, "no longer trusted")
			break
		}
		WantCode(t, read(t, before), "")
		Concatenate(t, s.Settings.TLS.BundleFile, next.CertFile)
	}
	WantCode(t, read(t, before), api.CodeUnauthenticated)
	WantCode(t, read(t, after), "")
}

func TestACertificateAndATokenCanBeRequiredTogether(t *testing.T) {
	s, ca := secureServer(t)
	s.Settings.TLS.RequireBoth = true
	s.Restart()
	with := func(own Certificate, token string) error {
		settings := ca.Settings(s, own)
		settings.Token = token
		return readWith(t, settings)
	}
	own, token := ca.Issue("/billing"), s.Settings.AdminToken
	WantCode(t, with(own, token), "")
	WantCode(t, with(own, ""), api.CodeUnauthenticated, "together")
	WantCode(t, with(Certificate{}, token), api.CodeUnauthenticated, "together")
	WantCode(t, with(own, "wrong"), api.CodeUnauthenticated)
	WantCode(t, with(NewAuthority(t, "example.org").Issue("/billing"), token), api.CodeUnauthenticated)
}

func TestServerAndClientFollowTheWorkloadAPI(t *testing.T) {
	s, ca := secureServer(t)
	forServer, forClient := ServeWorkloadAPI(t, ca, ca.Issue("/keywell")), ServeWorkloadAPI(t, ca, ca.Issue("/billing"))
	s.Settings.TLS = authn.TLSSettings{TrustDomain: ca.Domain, Socket: forServer.Socket}
	s.Restart()
	settings := client.Settings{Addr: s.URL, ServerID: "spiffe://example.org/keywell"}
	defer Must(spiffe.Use(t.Context(), forClient.Socket, &settings)).Close()
	c := Must(client.New(settings))
	WantCode(t, read(t, c), "")

	next := NewAuthority(t, ca.Domain)
	s.LetRead("renewed", "", "spiffe://example.org/renewed")
	forServer.Renew(next, next.Issue("/keywell"))
	forClient.Renew(next, next.Issue("/renewed"))
	Eventually(t, "both sides have the new authority", func() bool {
		self, _ := c.Whoami(t.Context())
		return self.Name == "spiffe://example.org/renewed"
	})
}

func TestAWatchStreamsOverHTTP2(t *testing.T) {
	s, ca := secureServer(t)
	config := trusting(ca)
	config.Certificates = []tls.Certificate{ca.Issue("/billing").Certificate}
	onlyHTTP2 := &http.Transport{TLSClientConfig: config, Protocols: new(http.Protocols)}
	onlyHTTP2.Protocols.SetHTTP2(true)
	c := Must(client.New(client.Settings{Addr: s.URL, HTTPClient: &http.Client{Transport: onlyHTTP2}}))
	for event, err := range c.Watch(t.Context(), api.Query{}, "") {
		switch {
		case err != nil:
			WantCode(t, err, api.CodeDenied)
			return
		case event.Snapshot != nil:
			s.Set("global", `{"a": 1}`)
		default:
			WantJSON(t, event.Changed.Patch, `[{"op":"add","path":"/a","value":1}]`)
			Must(s.Admin.DeletePolicy(t.Context(), "billing"))
		}
	}
}
