package client_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

const cachedPassword = "correct <horse> battery"

// cachedServer returns a server with a secret, and options whose cache file a
// run with the token has written.
func cachedServer(t *testing.T) (*servertest.Server, api.TokenCreated, client.LiveOptions) {
	s := servertest.Start(t)
	s.Put("db", `{"password": "`+cachedPassword+`"}`)
	s.Put("other", `{"password": "withheld"}`)
	s.Set("global", `{"a": 1, "password": "kvref://self/db", "other": "kvref://self/other"}`)
	token, options := readerToken(s, "db"), client.LiveOptions{CacheFile: filepath.Join(t.TempDir(), "new", "cache")}
	startLive(t, s.Client(token.Text, ""), options).Close()
	return s, token, options
}

func expectNoStart(t *testing.T, c *client.Client, q api.Query, options client.LiveOptions, want string) {
	t.Helper()
	live, err := c.Live(t.Context(), q, options)
	if err == nil {
		live.Close()
	}
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want an error with %q", err, want)
	}
}

func TestAProgramStartsFromItsCacheAndCatchesUp(t *testing.T) {
	t.Parallel()
	s, token, options := cachedServer(t)
	before := startLive(t, s.Client(token.Text, ""), options)
	s.Set("global", `{"a": 2}`)
	before.await("a", "2")
	before.Close()
	s.Set("global", `{"a": 3}`)
	s.Stop()

	p := startLive(t, s.Client(token.Text, ""), options)
	if status := p.Status(); !status.Cached || status.Connected || status.Err == nil {
		t.Errorf("status: %+v", status)
	}
	p.expect("a", "2")
	p.expect("password", cachedPassword)
	if got, want := p.Snapshot().LogValue().String(), before.Snapshot().LogValue().String(); got != want {
		t.Errorf("the cache gave %s, want %s", got, want)
	}
	p.onLaterChange(func(_ context.Context, change client.Change) error {
		if len(change.Keys) != 1 {
			t.Errorf("%v changed, want only a", change.Keys)
		}
		return nil
	})
	s.Restart()
	p.awaitHealthy()
	p.expect("a", "3")
}

func TestTheCacheIsPrivateAndShowsNothing(t *testing.T) {
	t.Parallel()
	_, token, options := cachedServer(t)
	content, err := os.ReadFile(options.CacheFile)
	check(t, err)
	for _, text := range []string{"horse", "password", token.Text} {
		if bytes.Contains(content, []byte(text)) {
			t.Errorf("the cache holds %q in the clear", text)
		}
	}
	files, err := os.ReadDir(filepath.Dir(options.CacheFile))
	check(t, err)
	info, err := files[0].Info()
	check(t, err)
	if len(files) != 1 || runtime.GOOS != "windows" && info.Mode() != 0o600 {
		t.Errorf("got %v with the mode %s", files, info.Mode())
	}
}

func TestTheCacheStandsInOnlyForAnOutage(t *testing.T) {
	t.Parallel()
	s, token, options := cachedServer(t)
	behind := func(proxy transport) *client.Client {
		return newClient(t, client.Settings{Addr: s.URL, Token: token.Text, HTTPClient: &http.Client{Transport: proxy}})
	}
	answering := func(status int) *client.Client {
		return behind(func(*http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: status, Body: io.NopCloser(strings.NewReader("<html>"))}, nil
		})
	}
	startLive(t, answering(http.StatusBadGateway), options).expect("a", "1")
	startLive(t, behind(func(r *http.Request) (*http.Response, error) {
		<-r.Context().Done()
		return nil, r.Context().Err()
	}), options).expect("a", "1")

	expectNoStart(t, answering(http.StatusUnauthorized), api.Query{}, options, "401")
	expectNoStart(t, answering(http.StatusForbidden), api.Query{}, options, "403")
	_, err := s.Admin.DeleteSecret(t.Context(), api.SecretVersion{Path: "db"})
	check(t, err)
	expectNoStart(t, s.Client(token.Text, ""), api.Query{}, options, "deleted")
	revoke(t, s, token)
	expectNoStart(t, s.Client(token.Text, ""), api.Query{}, options, "revoked")
}

func TestTheCacheOpensOnlyForItsTokenAddressAndQuery(t *testing.T) {
	t.Parallel()
	s, token, options := cachedServer(t)
	s.Stop()
	const want = "another token, address or query"
	expectNoStart(t, s.Admin, api.Query{}, options, want)
	expectNoStart(t, s.Client(token.Text, "acme"), api.Query{}, options, want)
	expectNoStart(t, s.Client(token.Text, ""), api.Query{Env: "prod"}, options, want)
	expectNoStart(t, newClient(t, client.Settings{Addr: s.URL + "/other", Token: token.Text}), api.Query{}, options, want)
}

func TestADamagedCacheIsAnErrorInAnOutageAndReplacedAfterIt(t *testing.T) {
	t.Parallel()
	s, token, options := cachedServer(t)
	c := s.Client(token.Text, "")
	s.Stop()
	content, err := os.ReadFile(options.CacheFile)
	check(t, err)
	for i := range content {
		flipped := bytes.Clone(content)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, content[:i]} {
			check(t, os.WriteFile(options.CacheFile, damaged, 0o600))
			expectNoStart(t, c, api.Query{}, options, options.CacheFile)
		}
	}
	s.Restart()
	startLive(t, c, options).Close()
	s.Stop()
	startLive(t, c, options).expect("a", "1")
}

func TestAFileThatIsNoCacheIsLeftAlone(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	file := filepath.Join(t.TempDir(), "notes.txt")
	writeFile(t, file, "my notes")
	for _, name := range []string{file, filepath.Dir(file), filepath.Join(file, "below")} {
		if status := startLive(t, s.Admin, client.LiveOptions{CacheFile: name}).Status(); status.CacheErr == nil || status.Err != nil {
			t.Errorf("%s: %+v", name, status)
		}
	}
	if content, _ := os.ReadFile(file); string(content) != "my notes" {
		t.Errorf("the file holds %q", content)
	}
}

func TestARefusedSnapshotNeverReachesTheCache(t *testing.T) {
	t.Parallel()
	s, token, options := cachedServer(t)
	c := s.Client(token.Text, "")
	options.Check = func(snapshot *client.Snapshot) error {
		_, err := client.Get[int](snapshot, "a")
		return err
	}
	p := startLive(t, c, options)
	s.Set("global", `{"a": "many"}`)
	p.awaitTrouble("the key a")
	p.Close()
	expectNoStart(t, c, api.Query{}, options, "the key a")
	s.Stop()
	startLive(t, c, options).expect("a", "1")
}

func TestTheCacheFollowsARenewedTokenFile(t *testing.T) {
	t.Parallel()
	s, token, options := cachedServer(t)
	file := filepath.Join(t.TempDir(), "token")
	writeFile(t, file, token.Text)
	c := newClient(t, client.Settings{Addr: s.URL, TokenFile: file})
	p := startLive(t, c, options)
	writeFile(t, file, readerToken(s, "db").Text)
	p.Close()
	s.Stop()
	startLive(t, c, options).expect("password", cachedPassword)
}

func TestACancelledStartDoesNotFallBackToTheCache(t *testing.T) {
	t.Parallel()
	s, token, options := cachedServer(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := s.Client(token.Text, "").Live(ctx, api.Query{}, options); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
