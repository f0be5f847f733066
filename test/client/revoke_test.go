package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

type credentials struct {
	Password client.Secret `keywell:"password"`
}

// awaitDrop returns why the program has lost its values.
func (p *program) awaitDrop() error {
	p.t.Helper()
	status := p.awaitStatus(func(s client.Status) bool { return s.Revoked })
	if _, err := client.Get[string](p.Snapshot(), "password"); api.CodeOf(err) != api.CodeOf(status.Err) || len(p.Snapshot().Keys()) > 0 {
		p.t.Fatalf("after %v the snapshot is %v, and Get gives %v", status.Err, p.Snapshot(), err)
	}
	return status.Err
}

func expectGone(t *testing.T, file string) {
	t.Helper()
	if _, err := os.Stat(file); !os.IsNotExist(err) {
		t.Errorf("%s is still there: %v", file, err)
	}
}

func TestRevocationDropsEverythingUntilThereIsANewToken(t *testing.T) {
	t.Parallel()
	s, token, options := cachedServer(t)
	file := filepath.Join(t.TempDir(), "token")
	writeFile(t, file, token.Text)
	p := startLive(t, newClient(t, client.Settings{Addr: s.URL, TokenFile: file}), options)
	binding, told := servertest.Must(client.Bind[credentials](p.Live)), make(chan error, 10)
	check(t, p.OnChange(func(_ context.Context, change client.Change) error {
		told <- change.New.Err()
		return change.New.Err() // which cannot keep the values
	}))
	check(t, receive(t, told))

	revoke(t, s, token)
	servertest.WantCode(t, p.awaitDrop(), api.CodeOf(receive(t, told)), "revoked")
	if binding.Get().Password != "" || binding.Err() == nil || p.Snapshot().Decode(new(credentials)) == nil {
		t.Error("the password can still be had")
	}
	expectGone(t, options.CacheFile)

	writeFile(t, file, readerToken(s, "db").Text)
	p.awaitHealthy()
	check(t, receive(t, told))
	if binding.Get().Password != cachedPassword || binding.Err() != nil {
		t.Errorf("the binding did not recover: %v", binding.Err())
	}
}

func TestRotatingATokenFileDropsNothing(t *testing.T) {
	t.Parallel()
	s, token, _ := cachedServer(t)
	file := filepath.Join(t.TempDir(), "token")
	writeFile(t, file, token.Text)
	p := startLive(t, newClient(t, client.Settings{Addr: s.URL, TokenFile: file}), client.LiveOptions{})
	writeFile(t, file, readerToken(s, "db").Text)
	revoke(t, s, token)
	s.Set("global", `{"a": 2}`)
	p.await("a", "2")
	if len(p.statuses) > 0 {
		t.Errorf("the program was told %+v", <-p.statuses)
	}
}

func TestARefusedStartRemovesTheCache(t *testing.T) {
	t.Parallel()
	s, token, options := cachedServer(t)
	revoke(t, s, token)
	expectNoStart(t, s.Client(token.Text, ""), api.Query{}, options, "revoked")
	expectGone(t, options.CacheFile)
}

func TestASuspendedOrDeletedTenantIsDropped(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Tenant("acme", "")
	s.Set("tenant=acme", `{"a": 1}`)
	p := startLive(t, s.Client(s.Settings.AdminToken, "acme"), client.LiveOptions{})
	setStatus := func(status string) {
		if reply := s.AsAdmin("PATCH /v1/tenants/acme", `{"status": "`+status+`"}`); reply.Status != http.StatusOK {
			t.Fatal(reply.Body)
		}
	}
	setStatus("suspended")
	servertest.WantCode(t, p.awaitDrop(), api.CodeTenantSuspended)
	setStatus("active")
	p.awaitHealthy()
	p.expect("a", "1")
	servertest.Must(s.Admin.DeleteTenant(t.Context(), "acme"))
	if err := p.awaitDrop(); !strings.Contains(err.Error(), "tenant acme") {
		t.Errorf("got %v", err)
	}
}

func TestLosingTheRightToASecretDropsIt(t *testing.T) {
	t.Parallel()
	s, ca := secureServer(t)
	c := newClient(t, ca.Settings(s, ca.Issue("/billing")))
	lenient, strict := startLive(t, c, client.LiveOptions{}), startLive(t, c, client.LiveOptions{})
	servertest.Must(client.Bind[credentials](strict.Live))

	s.LetRead("workloads", "", "spiffe://example.org/*")
	lenient.await("password", "")
	lenient.expect("a", "1")
	servertest.WantCode(t, strict.awaitDrop(), api.CodeDenied, "password")

	s.LetRead("workloads", "", "spiffe://example.org/*", "db")
	lenient.await("password", "one")
	strict.await("password", "one")
}

func TestAChangedPolicyMakesALiveResolveAfresh(t *testing.T) {
	t.Parallel()
	s, token, _ := cachedServer(t)
	file, streams := filepath.Join(t.TempDir(), "token"), make(chan *io.PipeWriter, 10)
	writeFile(t, file, token.Text)
	resolved := servertest.Must(s.Admin.Resolve(t.Context(), api.Query{}, client.ResolveOptions{}))
	p := startLive(t, newClient(t, client.Settings{Addr: s.URL, TokenFile: file, HTTPClient: &http.Client{
		Transport: transport(func(r *http.Request) (*http.Response, error) {
			if r.URL.Path != "/v1/watch" {
				return http.DefaultTransport.RoundTrip(r)
			}
			body, stream := io.Pipe()
			context.AfterFunc(r.Context(), func() { _ = stream.Close() })
			streams <- stream
			return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {"text/event-stream"}}, Body: body}, nil
		}),
	}}), client.LiveOptions{})

	snapshot := "event: ConfigSnapshot\ndata: " + string(servertest.Must(json.Marshal(resolved))) + "\n\n"
	writeFile(t, file, readerToken(s).Text)
	servertest.Must(io.WriteString(receive(t, streams), snapshot+"event: Closed\ndata: {\"code\": \"POLICY_CHANGED\"}\n\n"))
	servertest.Must(io.WriteString(receive(t, streams), snapshot))
	p.await("password", "")
	if p.Snapshot().ETag() != resolved.ETag || len(p.statuses) > 0 {
		t.Errorf("got %v and %d reports", p.Snapshot(), len(p.statuses))
	}
}

func TestARateLimitIsAnOutageThatSaysHowLongToWait(t *testing.T) {
	t.Parallel()
	s, token, options := cachedServer(t)
	limited := newClient(t, client.Settings{Addr: s.URL, Token: token.Text, HTTPClient: &http.Client{
		Transport: transport(func(*http.Request) (*http.Response, error) {
			body := io.NopCloser(strings.NewReader(`{"error": {"code": "RATE_LIMITED"}}`))
			return &http.Response{StatusCode: http.StatusTooManyRequests, Header: http.Header{"Retry-After": {"7"}}, Body: body}, nil
		}),
	}})
	p := startLive(t, limited, options)
	p.expect("password", cachedPassword)
	if refusal, ok := errors.AsType[*api.Error](p.Status().Err); !ok || refusal.RetryAfter != 7*time.Second {
		t.Errorf("got %+v", refusal)
	}
}
