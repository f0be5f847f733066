//go:build integration

package state_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func awaitReplay(standby *daemontest.PostgresServer, revision int64) {
	standby.Await(fmt.Sprintf("SELECT revision >= %d FROM cluster", revision))
}

// opening returns the first event of a watch.
func opening(t *testing.T, s *Server, cursor string) client.WatchEvent {
	t.Helper()
	for event, err := range s.Admin.Watch(t.Context(), api.Query{}, cursor) {
		WantCode(t, err, "")
		return event
	}
	panic("a watch ends with an error")
}

func setOnceWritable(t *testing.T, s *Server, value string) {
	t.Helper()
	Eventually(t, "the node takes a write", func() bool {
		return s.AsAdmin("POST /v1/bundles/global", `{"items":[{"key":"k","value":"`+value+`"}]}`, "If-Match", "*").Status == 200
	})
}

func TestPromiseConvergent_APromotedStreamingReplicaTakesOver(t *testing.T) {
	t.Parallel()
	primary := daemontest.Postgres(t)
	standby := primary.Standby()
	a := Start(t, On(daemontest.PostgresURL("postgres", standby.Addr+","+primary.Addr)))
	live := a.Join().Live(api.Query{})
	awaitReplay(standby, a.Set("global", `{"k":"before"}`).Revision)
	cursor := opening(t, a, "").ID

	primary.Crash()
	standby.Promote()
	setOnceWritable(t, a, "after")
	awaitValue(t, live, "k", "after")
	if opening(t, a, cursor).Snapshot.Reset {
		t.Error("nothing was lost, yet the history changed")
	}
	WantCode(t, Refusal(a.Events(a.Admin, api.EventQuery{After: cursor})), "")
}

// loseTail returns a node whose last writes the standby has not got.
func loseTail(t *testing.T, adjust ...func(*server.Settings)) (s *Server, failOver func()) {
	primary := daemontest.Postgres(t)
	standby := primary.Standby()
	s = Start(t, append(adjust, On(daemontest.PostgresURL("postgres", primary.Addr+","+standby.Addr)))...)
	s.Put("db", `{"v":"kept"}`)
	awaitReplay(standby, s.Set("global", `{"k":"kept","p":"kvref://self/db"}`).Revision)
	standby.Stop()
	s.Tenant("lost", "")
	s.Put("db", `{"v":"lost"}`)
	s.Set("global", `{"k":"lost"}`)
	return s, func() {
		primary.Crash()
		standby.Start()
		standby.Promote()
	}
}

func TestPromiseConvergent_AFailoverThatLosesRevisionsBeginsANewHistory(t *testing.T) {
	t.Parallel()
	hook := NewHook(t, "ops")
	s, failOver := loseTail(t, hook.Add)
	live, cursor := s.Join().Live(api.Query{}), opening(t, s, "").ID
	awaitValue(t, live, "p", "lost")
	hook.Await(s.Revision())
	events := make(chan error)
	go func() {
		for _, err := range s.Admin.Events(t.Context(), api.EventQuery{After: "0"}) {
			if err != nil {
				events <- err
			}
		}
	}()

	failOver()
	awaitValue(t, live, "k", "kept")
	awaitValue(t, live, "p", "kept")
	setOnceWritable(t, s, "new")
	awaitValue(t, live, "k", "new")
	if err := <-events; api.CodeOf(err) != api.CodeGone && api.CodeOf(err) != api.CodeUnavailable {
		t.Errorf("the open stream ended with %v", err)
	}
	WantCode(t, Refusal(s.Events(s.Admin, api.EventQuery{After: cursor})), api.CodeGone, "history")
	WantCode(t, Refusal(s.Admin.GetTenant(t.Context(), "lost")), api.CodeNotFound)
	if !opening(t, s, cursor).Snapshot.Reset {
		t.Error("a watcher resumed into another history")
	}
	begun := Must(s.Events(s.Admin, api.EventQuery{After: "0", Type: "history.*"}))
	if len(begun) != 1 {
		t.Fatalf("%d histories were begun", len(begun))
	}
	Eventually(t, "the sink hears of it", func() bool { return strings.Contains(fmt.Sprint(hook.Taken()), begun[0].ID) })
}

// No node that saw the lost revisions is left, and their numbers are given out again.
func TestPromiseConvergent_AClientNoticesLostRevisionsThatNoNodeDid(t *testing.T) {
	t.Parallel()
	witness, failOver := loseTail(t)
	lost := opening(t, witness, "")
	witness.Stop()
	failOver()
	s := witness.Join()
	for i := 0; s.Revision() < lost.Snapshot.Revision+1; i++ {
		s.Set("global", fmt.Sprintf(`{"k":"%d"}`, i))
		if !opening(t, s, lost.ID).Snapshot.Reset {
			t.Errorf("at revision %d a watcher resumed from the lost %d", s.Revision(), lost.Snapshot.Revision)
		}
		WantCode(t, Refusal(s.Events(s.Admin, api.EventQuery{After: lost.ID})), api.CodeGone)
	}
	// The witness remembers, from its checkpoint.
	witness.Restart()
	if begun := Must(witness.Events(witness.Admin, api.EventQuery{After: "0", Type: "history.*"})); len(begun) != 1 {
		t.Errorf("%d histories were begun", len(begun))
	}
}

func TestAReplicaServesReadsOnlyOnceItHasCaughtUp(t *testing.T) {
	t.Parallel()
	primary := daemontest.Postgres(t)
	standby, far := primary.Standby(), daemontest.NewWire(t, primary.Addr)
	home := Start(t, On(primary.URL))
	s := home.Join(On(daemontest.PostgresURL("postgres", far.Addr)), func(s *server.Settings) { s.DatabaseReplica = standby.URL })
	read := func(path string) Reply { return s.AsAdmin("POST /v1/secret/get", `{"path":"`+path+`"}`) }

	awaitReplay(standby, s.Put("db", `{"v":"old"}`).Revision)
	standby.Exec("SELECT pg_wal_replay_pause()")
	standby.Await("SELECT pg_get_wal_replay_pause_state() = 'paused'")
	s.Put("db", `{"v":"new"}`)
	if reply := read("db"); !strings.Contains(reply.Body, "new") {
		t.Errorf("with a replica that lags: %s", reply.Body)
	}
	standby.Exec("SELECT pg_wal_replay_resume()")
	awaitReplay(standby, s.Put("cold", `{"v":"from the replica"}`).Revision)

	far.Cut()
	awaitReadOnly(t, s, true)
	wantReply(t, read("cold"), 200, "from the replica")
	home.Put("db", `{"v":"newest"}`)
	Eventually(t, "the node follows the replica", func() bool { return strings.Contains(read("db").Body, "newest") })
	wantReply(t, read("db"), 200, "newest")

	far.Mend()
	awaitReadOnly(t, s, false)
	standby.Crash()
	s.Put("db", `{"v":"alone"}`)
	if reply := read("db"); !strings.Contains(reply.Body, "alone") {
		t.Errorf("without the replica: %s", reply.Body)
	}
}
