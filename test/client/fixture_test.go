package client_test

import (
	"context"
	"errors"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

// patience only keeps a broken test from hanging.
const patience = 30 * time.Second

var errRefused = errors.New("refused by the test")

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func receive[T any](t testing.TB, ch <-chan T) T {
	t.Helper()
	select {
	case v := <-ch:
		return v
	case <-time.After(patience):
		t.Fatal("waited in vain")
		panic("unreachable")
	}
}

func writeFile(t testing.TB, name, content string) {
	t.Helper()
	check(t, os.WriteFile(name+".new", []byte(content), 0o600))
	check(t, os.Rename(name+".new", name))
}

func newClient(t testing.TB, settings client.Settings) *client.Client {
	t.Helper()
	c, err := client.New(settings)
	check(t, err)
	return c
}

func readerToken(s *servertest.Server, paths ...string) api.TokenCreated {
	return s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader, Paths: paths}})
}

func revoke(t testing.TB, s *servertest.Server, token api.TokenCreated) {
	t.Helper()
	_, err := s.Admin.RevokeToken(t.Context(), token.ID)
	check(t, err)
}

type transport func(*http.Request) (*http.Response, error)

func (fn transport) RoundTrip(r *http.Request) (*http.Response, error) { return fn(r) }

// through returns an admin's client whose requests pass through fn first.
func through(t testing.TB, s *servertest.Server, fn func(*http.Request) error) *client.Client {
	return newClient(t, client.Settings{Addr: s.URL, Token: s.Settings.AdminToken, HTTPClient: &http.Client{
		Transport: transport(func(r *http.Request) (*http.Response, error) {
			r = r.Clone(r.Context())
			if err := fn(r); err != nil {
				return nil, err
			}
			return http.DefaultTransport.RoundTrip(r)
		}),
	}})
}

// program is a user of a live configuration, whose reports a test can wait for.
type program struct {
	*client.Live
	t        testing.TB
	statuses chan client.Status
}

func startLive(t testing.TB, c *client.Client, options client.LiveOptions) *program {
	t.Helper()
	p := &program{t: t, statuses: make(chan client.Status, 1000)}
	options.OnStatus = func(s client.Status) { p.statuses <- s }
	var err error
	p.Live, err = c.Live(t.Context(), api.Query{}, options)
	check(t, err)
	t.Cleanup(p.Close)
	return p
}

func (p *program) expect(key, want string) {
	p.t.Helper()
	if got, err := client.Get[string](p.Snapshot(), key); err != nil || got != want {
		p.t.Fatalf("%s is %q, %v; want %q", key, got, err, want)
	}
}

func (p *program) await(key, want string) {
	p.t.Helper()
	for {
		snapshot := p.Snapshot()
		if got, _ := client.Get[string](snapshot, key); got == want {
			return
		}
		receive(p.t, snapshot.Outdated())
	}
}

func (p *program) awaitStatus(match func(client.Status) bool) client.Status {
	p.t.Helper()
	for {
		if status := receive(p.t, p.statuses); match(status) {
			return status
		}
	}
}

func (p *program) awaitTrouble(text string) client.Status {
	p.t.Helper()
	return p.awaitStatus(func(s client.Status) bool { return s.Err != nil && strings.Contains(s.Err.Error(), text) })
}

func (p *program) awaitHealthy() {
	p.t.Helper()
	p.awaitStatus(func(s client.Status) bool { return s == client.Status{Connected: true} })
}

// onLaterChange adds a callback that passes over its first call.
func (p *program) onLaterChange(fn func(context.Context, client.Change) error) {
	p.t.Helper()
	check(p.t, p.OnChange(func(ctx context.Context, change client.Change) error {
		if change.Old.ETag() == "" {
			return nil
		}
		return fn(ctx, change)
	}))
}
