package audit_test

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestARecordSaysWhoDidWhatAndWhy(t *testing.T) {
	s := Start(t)
	written := Must(s.Admin.MergeBundle(t.Context(), "service=b,env=a", api.WriteBundle{
		Items: []api.Item{{Key: "k", Value: []byte("1")}}, Reason: "why",
	}, client.WriteOptions{}))
	s.Put("db", `{"v":1}`)
	s.Set("global", `{"p":"kvref://self/db"}`)
	reader := s.Token(api.CreateToken{Name: "app", Policy: api.Policy{Role: api.RoleReader, Paths: []string{"db"}}})
	s.Send(reader.Text, "GET /v1/resolve?env=a&secrets=inline", "", "User-Agent", "agent")
	s.Send(reader.Text, "POST /v1/secret/get", `{"path":"/other"}`, "User-Agent", "agent")

	var got []string
	for _, r := range append(s.Audit(api.AuditQuery{Resource: "env=a,service=b"}), s.Audit(api.AuditQuery{Actor: reader.ID})...) {
		got = append(got, fmt.Sprintln(r.Actor, r.ActorType, r.Action, r.Tenant, r.Resource, r.Outcome, r.Version, r.Revision,
			r.UserAgent, r.Reason))
	}
	if want := []string{
		fmt.Sprintln("admin token config.write  env=a,service=b ok 1", written.Revision, "keywell-go why"),
		"app token secret.read default db ok 1 0 agent \n",
		"app token config.resolve default env=a ok 0 0 agent \n",
		"app token secret.read default other denied 0 0 agent this token lacks the permission read on the secret other\n",
	}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestPagesHoldEveryReadOnceAndInOrder(t *testing.T) {
	var clock Clock
	s := Start(t, func(s *server.Settings) { s.Now = clock.Now })
	s.Put("db", `{"v":1}`)
	var times []time.Time
	for range 3 {
		times = append(times, clock.Now().Add(-time.Second))
		var readers sync.WaitGroup
		for range 8 {
			readers.Go(func() {
				for range 50 {
					Must(s.Admin.GetSecret(t.Context(), api.SecretVersion{Path: "db"}))
				}
			})
		}
		readers.Wait()
		s.Restart()
		clock.Skip(time.Hour)
	}
	records, traces := s.Audit(api.AuditQuery{Action: "secret.read", Limit: 97}), map[string]bool{}
	for _, r := range records {
		traces[r.TraceID] = true
	}
	if len(records) != 1200 || len(traces) != 1200 || !slices.IsSortedFunc(records, func(a, b api.AuditRecord) int {
		return a.Time.Compare(b.Time)
	}) {
		t.Errorf("got %d records of %d requests, or in the wrong order", len(records), len(traces))
	}
	if middle := s.Audit(api.AuditQuery{Action: "secret.read", Since: times[1], Until: times[2]}); !slices.Equal(middle, records[400:800]) {
		t.Errorf("the middle hour has %d records", len(middle))
	}
}

func TestPromiseAudited_NoValueLeavesWithoutItsRecord(t *testing.T) {
	s := Start(t)
	s.Put("db", `{"v":"hunter2"}`)
	s.Set("global", `{"p":"kvref://self/db"}`)
	s.Restart() // with no file of the journal open
	journal := filepath.Join(s.Settings.DataDir, "audit")
	WantCode(t, os.Rename(journal, journal+".away"), "")
	WantCode(t, os.WriteFile(journal, nil, 0o600), "")
	for route, body := range map[string]string{
		"POST /v1/secret/get": `{"path":"db"}`, "GET /v1/resolve?secrets=inline": "", "GET /v1/watch": "",
	} {
		if reply := s.AsAdmin(route, body); reply.Status != 503 || !strings.Contains(reply.Error.Message, "audit journal") ||
			strings.Contains(reply.Body, "hunter2") {
			t.Errorf("%s: %d %s", route, reply.Status, reply.Body)
		}
	}
	WantCode(t, os.Remove(journal), "")
	WantCode(t, os.Rename(journal+".away", journal), "")
	WantCode(t, Refusal(s.Admin.GetSecret(t.Context(), api.SecretVersion{Path: "db"})), "")
}

func TestNewestFirstGivesTheSameRecordsBackwards(t *testing.T) {
	s := Start(t)
	for i := range 30 {
		s.Put("db", `{"v":1}`)
		s.AsAdmin("POST /v1/secret/get", `{"path":"db"}`)
		if i%7 == 0 {
			s.Audit(api.AuditQuery{Action: "none"}) // which ends a block of reads
		}
	}
	forwards := s.Audit(api.AuditQuery{Resource: "db"})
	q := api.AuditQuery{Resource: "db", Since: forwards[5].Time, Until: forwards[55].Time, Limit: 7}
	want := s.Audit(q)
	slices.Reverse(want)
	q.NewestFirst = true
	WantJSON(t, []any{len(want), reflect.DeepEqual(s.Audit(q), want)}, `[50,true]`)
}
