//go:build integration

package client_test

import (
	"net/http"
	"path/filepath"
	"sync"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/core/authn"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

// oauthServer returns settings for the client-credentials grant, and a channel
// with the Authorization of each request that is made with them.
func oauthServer(t *testing.T, lifetime int) (*servertest.Server, *daemontest.Provider, client.Settings, chan string) {
	t.Parallel()
	const audience = "https://keywell.example"
	p := daemontest.OIDC(t, func(p *daemontest.Provider) { p.Lifetime = lifetime })
	s := servertest.Start(t, func(s *server.Settings) { s.OIDC = []authn.Issuer{{Issuer: p.Issuer, Audience: audience}} })
	s.Put("db", `{"password": "one"}`)
	s.Set("global", `{"password": "kvref://self/db"}`)
	s.LetRead("service", p.Issuer, daemontest.ServiceClient, "db")
	sent := make(chan string, 1000)
	return s, p, client.Settings{
		Addr:  s.URL,
		OAuth: client.OAuth{Issuer: p.Issuer, ClientID: daemontest.ServiceClient, ClientSecret: p.Secret, Audience: audience},
		HTTPClient: &http.Client{Transport: transport(func(r *http.Request) (*http.Response, error) {
			sent <- r.Header.Get("Authorization")
			return http.DefaultTransport.RoundTrip(r)
		})},
	}, sent
}

func TestManyCallersShareOneTokenUntilItIsRefused(t *testing.T) {
	s, p, settings, sent := oauthServer(t, 3600)
	c := newClient(t, settings)
	tokensOfManyCalls := func() int {
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() {
				if _, err := c.Whoami(t.Context()); err != nil {
					t.Error(err)
				}
			})
		}
		callers.Wait()
		tokens := map[string]bool{}
		for len(sent) > 0 {
			tokens[<-sent] = true
		}
		return len(tokens)
	}
	if n := tokensOfManyCalls(); n != 1 {
		t.Errorf("%d tokens were used", n)
	}

	p.Keys = []jose.JSONWebKey{daemontest.NewSigningKey(t)}
	p.Restart()
	servertest.Must(newClient(t, client.Settings{Addr: s.URL, OAuth: settings.OAuth}).Whoami(t.Context())) // the node learns of the key
	if n := tokensOfManyCalls(); n != 2 {
		t.Errorf("%d tokens were used, want the refused one and one more", n)
	}
}

func TestALiveLogsInAgainWhenItsTokenExpires(t *testing.T) {
	s, provider, settings, sent := oauthServer(t, 3)
	p := startLive(t, newClient(t, settings), client.LiveOptions{})
	first := p.Snapshot()
	for token := receive(t, sent); receive(t, sent) == token; {
		p.expect("password", "one")
	}
	provider.Stop()
	p.awaitTrouble("getting a token")
	select {
	case <-first.Outdated():
		t.Errorf("expiry changed the snapshot to %v", p.Snapshot())
	default:
	}
	s.Put("db", `{"password": "two"}`)
	provider.Restart()
	p.await("password", "two")

	provider.Secret = "another"
	provider.Restart()
	servertest.WantCode(t, p.awaitDrop(), api.CodeUnauthenticated, "invalid_client")
}

func TestTheCacheOfAnOAuthClientOutlastsItsTokens(t *testing.T) {
	_, provider, settings, _ := oauthServer(t, 3600)
	options, file := client.LiveOptions{CacheFile: filepath.Join(t.TempDir(), "cache")}, filepath.Join(t.TempDir(), "secret")
	writeFile(t, file, provider.Secret+"\n")
	settings.OAuth.TokenURL, settings.OAuth.Issuer = provider.Issuer+"/token", ""
	settings.OAuth.ClientSecretFile, settings.OAuth.ClientSecret = file, ""
	startLive(t, newClient(t, settings), options).Close()
	provider.Stop()
	startLive(t, newClient(t, settings), options).expect("password", "one")
}
