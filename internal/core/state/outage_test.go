//go:build integration

package state_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func awaitReadOnly(t *testing.T, s *Server, want bool) {
	t.Helper()
	Eventually(t, fmt.Sprint("read-only is ", want), func() bool {
		return (s.Metric("keywell_read_only") == 1) == want && (s.Send("", "GET /readyz", "").Header.Get(api.HeaderStaleAge) != "") == want
	})
}

func wantReply(t *testing.T, reply Reply, status int, text string) {
	t.Helper()
	if reply.Status != status || !strings.Contains(reply.Body, text) || reply.Header.Get(api.HeaderStaleAge) == "" {
		t.Errorf("got %d %s with the age %q, want %d with %q", reply.Status, reply.Body, reply.Header.Get(api.HeaderStaleAge), status, text)
	}
}

func TestOutages(t *testing.T) {
	db := daemontest.Postgres(t)
	for name, test := range map[string]func(*testing.T, *daemontest.Wire, func(*server.Settings)){
		"a node serves what it holds when its connections close": func(t *testing.T, w *daemontest.Wire, on func(*server.Settings)) {
			survive(t, w.Cut, w.Mend, on)
		},
		"a node serves what it holds when its packets vanish": func(t *testing.T, w *daemontest.Wire, on func(*server.Settings)) {
			survive(t, w.Stall, w.Mend, on)
		},
		"a node stops serving after the set time": stopServing,
		"a node starts from its snapshot":         startFromCheckpoint,
	} {
		wire := daemontest.NewWire(t, db.Addr)
		on := On(strings.Replace(db.NewDatabase(), db.Addr, wire.Addr, 1))
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, wire, on)
		})
	}
}

func survive(t *testing.T, fail, mend func(), on func(*server.Settings)) {
	var clock Clock
	s := Start(t, on, func(s *server.Settings) { s.Now = clock.Now })
	s.Put("held", `{"v":"held value"}`)
	s.Put("cold", `{"v":1}`)
	s.Set("global", `{"k":"before","p":"kvref://self/held"}`)
	s.Set("env=cold", `{"p":"kvref://self/cold"}`)
	s.Tenant("strict", "")
	Must(s.Admin.UpdateTenant(t.Context(), "strict", api.UpdateTenant{ForbidStale: new(true)}))
	expiring := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader}, TTL: "1h"}).Text
	live := s.Live(api.Query{})
	Eventually(t, "the watch is open", func() bool { return len(s.Audit(api.AuditQuery{Action: "config.watch"})) > 0 })

	fail()
	// This one is under way before the node knows.
	wantReply(t, s.AsAdmin("GET /v1/resolve?env=cold", ""), 200, "kvref://self/cold")
	Eventually(t, "the watcher is told", func() bool { return live.Status().Stale })
	read := s.AsAdmin("POST /v1/secret/get", `{"path":"held"}`)
	wantReply(t, read, 200, "held value")
	wantReply(t, s.Send(expiring, "GET /v1/resolve", ""), 200, "before")
	wantReply(t, s.AsAdmin("GET /v1/bundles/global", ""), 200, "before")
	wantReply(t, s.Send("", "GET /readyz", ""), 200, "stale")
	wantReply(t, s.AsAdmin("GET /v1/resolve?env=cold&secrets=inline", ""), 503, "database")
	wantReply(t, s.AsAdmin("POST /v1/secret/get", `{"path":"cold"}`), 503, "database")
	wantReply(t, s.AsAdmin("POST /v1/secret", `{"path":"new","values":{"v":1}}`), 503, "read-only")
	wantReply(t, s.AsAdmin("GET /v1/resolve?tenantId=strict", ""), 503, "forbids stale")
	wantReply(t, s.Send("unknown", "GET /v1/resolve", ""), 401, "UNAUTHENTICATED")
	clock.Skip(time.Hour)
	wantReply(t, s.Send(expiring, "GET /v1/resolve", ""), 401, "TOKEN_EXPIRED")

	mend()
	awaitReadOnly(t, s, false)
	s.Set("global", `{"k":"after"}`)
	awaitValue(t, live, "k", "after")
	WantJSON(t, []any{live.Status().Connected, live.Status().Stale, live.Status().Err}, `[true,false,null]`)
	WantJSON(t, Must(s.Admin.ListSecrets(t.Context(), api.ListSecrets{})).Paths, `["cold","held"]`)
	reads := s.Audit(api.AuditQuery{Resource: "held", Action: "secret.read"})
	if !strings.Contains(fmt.Sprint(reads), read.Header.Get(api.HeaderTraceID)) {
		t.Error("the read during the outage was not audited")
	}
	wantModes(t, s, "readonly", "recovered")
	WantJSON(t, []float64{
		s.Metric(`keywell_mode_changes_total{mode="read-only"}`), s.Metric(`keywell_mode_changes_total{mode="read-write"}`),
	}, `[1,1]`)
}

// wantModes checks that each change of mode is an event and an audit record.
func wantModes(t *testing.T, s *Server, want ...string) {
	t.Helper()
	var events, records []string
	Eventually(t, "the events are written", func() bool {
		events = nil
		for _, event := range Must(s.Events(s.Admin, api.EventQuery{After: "0", Type: "node.*"})) {
			events = append(events, strings.TrimPrefix(event.Type, "keywell.v1.node."))
		}
		return len(events) >= len(want)
	})
	for _, record := range s.Audit(api.AuditQuery{Actor: "keywell"}) {
		records = append(records, strings.TrimPrefix(record.Action, "node."))
	}
	if fmt.Sprint(events) != fmt.Sprint(want) || fmt.Sprint(records) != fmt.Sprint(want) {
		t.Errorf("the events are %v and the records %v, want %v", events, records, want)
	}
}

func stopServing(t *testing.T, wire *daemontest.Wire, on func(*server.Settings)) {
	s := Start(t, on, func(s *server.Settings) { s.ServeStaleFor, s.Heartbeat = new(time.Second), 50*time.Millisecond })
	var last error
	for _, last = range s.Admin.Watch(t.Context(), api.Query{}, "") {
		wire.Cut()
	}
	WantCode(t, last, api.CodeUnavailable, "longer than the 1s")
	wantReply(t, s.AsAdmin("GET /v1/resolve", ""), 503, "longer than the 1s")
	wantReply(t, s.Send("", "GET /readyz", ""), 503, "longer than the 1s")
	s.Stop()
	if _, err := server.Start(t.Context(), s.Settings); err == nil {
		t.Fatal("a node started from a snapshot that is too old")
	}
}

func startFromCheckpoint(t *testing.T, wire *daemontest.Wire, on func(*server.Settings)) {
	s := Start(t, on)
	s.Tenant("acme", "")
	s.Put("db", `{"v":"first"}`)
	s.Set("tenant=acme", `{"k":"setting-marker","p":"kvref://self/db"}`)
	reader := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader, Tenant: "acme"}}).Text
	revoked := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader}})
	Must(s.Admin.RevokeToken(t.Context(), revoked.ID))
	wire.Cut()
	awaitReadOnly(t, s, true)
	s.Restart()

	wantReply(t, s.Send(reader, "GET /v1/resolve", ""), 200, `{"k":"setting-marker","p":"kvref://self/db"}`)
	wantReply(t, s.Send(revoked.Text, "GET /v1/resolve", ""), 401, "")
	WantCode(t, Refusal(s.Client("unknown", "").Resolve(t.Context(), api.Query{}, client.ResolveOptions{})), api.CodeUnavailable)
	saved := string(Must(os.ReadFile(filepath.Join(s.Settings.DataDir, "snapshot"))))
	if strings.Contains(saved, "marker") || strings.Contains(saved, "acme") {
		t.Error("the snapshot is not sealed")
	}
	wire.Mend()
	awaitReadOnly(t, s, false)
	s.Put("db", `{"v":"second"}`)
	wantModes(t, s, "readonly", "readonly", "recovered")

	// A damaged checkpoint is no reason not to start.
	s.Stop()
	WantCode(t, os.Truncate(filepath.Join(s.Settings.DataDir, "snapshot"), 200), "")
	s.Restart()
}
