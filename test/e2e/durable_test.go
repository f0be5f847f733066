//go:build integration

package e2e_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// attempt is one change set: a secret and a bundle, both named after it.
type attempt struct {
	name string
	// revision is 0 unless the write was acknowledged.
	revision int64
	// read says that the secret's value was then received.
	read bool
}

func (a *attempt) run(ctx context.Context, c *client.Client) bool {
	written, err := c.Apply(ctx, api.ChangeSet{
		Secrets: []api.PutSecret{{Path: a.name, Values: api.Values(`{"v":"` + a.name + `"}`)}},
		Bundles: []api.BundleChange{
			{Scope: "service=" + a.name, Items: []api.Item{{Key: "k", Value: []byte(`"kvref://self/` + a.name + `"`)}}},
		},
	})
	if err == nil {
		a.revision = written.Revision
		a.read = Refusal(c.GetSecret(ctx, api.SecretVersion{Path: a.name})) == nil
	}
	return a.read
}

// writeUntilKilled kills the node once it has acknowledged a number of writes.
func writeUntilKilled(t *testing.T, s *Server, round int, acknowledged int32) []*attempt {
	var mu sync.Mutex
	var attempts []*attempt
	var count atomic.Int32
	var writers sync.WaitGroup
	for writer := range 16 {
		writers.Go(func() {
			for i, alive := 0, true; alive; i++ {
				a := &attempt{name: fmt.Sprintf("r%d-w%d-%d", round, writer, i)}
				alive = a.run(t.Context(), s.Admin)
				if alive && count.Add(1) == acknowledged {
					s.Kill()
				}
				mu.Lock()
				attempts = append(attempts, a)
				mu.Unlock()
			}
		})
	}
	writers.Wait()
	if count.Load() < acknowledged {
		t.Fatalf("the writers failed before the kill:\n%s", s.Process.Output())
	}
	return attempts
}

// eventRevisions reads the change log of a stopped node.
func eventRevisions(t *testing.T, s *Server) map[string]int64 {
	db := Must(store.Open(store.Settings{URL: s.Settings.Database, Path: filepath.Join(s.Settings.DataDir, "keywell.db")}))
	defer db.Close()
	snapshot := Must(state.Load(t.Context(), state.Settings{
		DB: db, Root: Must(seal.ParseRoot(s.Settings.RootKey)), Logger: s.Settings.Logger,
	})).Snapshot()
	entries := Must(changelog.Read(t.Context(), db.Reader, snapshot.SharedKey, 0, 1<<30))
	if int64(len(entries)) != snapshot.Revision {
		t.Fatalf("the log has %d of %d revisions", len(entries), snapshot.Revision)
	}
	revisions := map[string]int64{}
	for _, entry := range entries {
		for _, event := range entry.Events {
			revisions[event.Resource] = entry.Revision
		}
	}
	return revisions
}

func TestPromiseDurable_KillNineLosesNoAcknowledgedWriteEventOrRecord(t *testing.T) {
	s := Spawn(t, Build(t))
	random := rand.New(rand.NewPCG(1, 2))
	var attempts []*attempt
	for round := range 30 {
		attempts = append(attempts, writeUntilKilled(t, s, round, 1+random.Int32N(200))...)
		s.Restart()
	}

	recorded, reads := map[string]int64{}, map[string]int{}
	for _, r := range s.Audit(api.AuditQuery{}) {
		if r.Action == "secret.read" {
			reads[r.Resource]++
		} else if r.Outcome == api.OutcomeOK {
			recorded[r.Resource] = r.Revision
		}
	}
	s.Stop()
	logged := eventRevisions(t, s)
	s.Restart()

	for _, a := range attempts {
		secret, _ := s.Admin.SecretMetadata(t.Context(), api.SecretSettings{Path: a.name})
		bundle, _ := s.Admin.GetBundle(t.Context(), "service="+a.name, 0)
		// A write that was not acknowledged may have been made, but only whole.
		found := [...]int64{
			secret.Revision, bundle.Revision, logged[a.name], logged["service="+a.name], recorded[a.name], recorded["service="+a.name],
		}
		if r := max(a.revision, found[0]); found != [...]int64{r, r, r, r, r, r} {
			t.Fatalf("%+v has its rows, events and records at the revisions %v", a, found)
		}
		if reads[a.name] > 1 || a.read && reads[a.name] == 0 {
			t.Fatalf("%+v has %d records of its read", a, reads[a.name])
		}
		if a.revision != 0 {
			WantJSON(t, Must(s.Admin.Resolve(t.Context(), api.Query{Service: a.name}, client.ResolveOptions{Secrets: true})).Data,
				`{"k":"`+a.name+`"}`)
		}
	}
	t.Logf("%d writes were tried", len(attempts))
}
