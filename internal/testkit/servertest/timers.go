package servertest

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/core/store"
)

// WithDatabase opens the node's database beside it.
func (s *Server) WithDatabase(fn func(*store.DB)) {
	s.t.Helper()
	db, err := store.Open(store.Settings{URL: s.Settings.Database, Path: filepath.Join(s.Settings.DataDir, "keywell.db")})
	s.check(err)
	defer db.Close()
	fn(db)
}

// CountRows returns how many rows each table has.
func (s *Server) CountRows(tables ...string) (counts []int64) {
	s.WithDatabase(func(db *store.DB) {
		for _, name := range tables {
			counts = append(counts, Must(db.Count(s.t.Context(), store.Table{Name: name})))
		}
	})
	return counts
}

// HoldTimers restarts the node with the timers' lease given to one that never runs.
func (s *Server) HoldTimers() { s.restartWithTimersOf("absent", 10_000*time.Hour) }

// ReleaseTimers undoes [Server.HoldTimers].
func (s *Server) ReleaseTimers() { s.restartWithTimersOf("", 0) }

func (s *Server) restartWithTimersOf(holder string, term time.Duration) {
	s.Stop()
	s.WithDatabase(func(db *store.DB) {
		s.check(db.Write(s.t.Context(), func(_ context.Context, tx *store.Tx) error {
			tx.SaveLease(store.Lease{Name: "timers", Holder: holder, ExpiresAt: tx.Now.Add(term)})
			return nil
		}))
	})
	s.Restart()
}

// AwaitTimers returns the counts of the timers once none is due.
func (s *Server) AwaitTimers() (counts []api.TimerCount) {
	s.t.Helper()
	left := int64(-1)
	// Each round of waiting must see progress, so a large backlog gets its time.
	for left != 0 {
		before := left
		Eventually(s.t, "timers have run", func() bool {
			time.Sleep(time.Duration(left/100) * time.Millisecond) // for counting takes its time too
			counts, left = Must(s.Admin.ListTimers(s.t.Context(), false, client.Page{Limit: 1})).Counts, 0
			for _, kind := range counts {
				left += kind.Due
			}
			return left != before
		})
	}
	return counts
}

// PutMany stores secrets under a prefix, numbered from 0.
func (s *Server) PutMany(prefix string, count int, ttl string) {
	s.t.Helper()
	puts := make([]api.PutSecret, count)
	for i := range puts {
		puts[i] = api.PutSecret{
			Path: fmt.Sprintf("%s/%d", prefix, i), Values: fmt.Appendf(nil, `{"password":"the password of number %d"}`, i), TTL: ttl,
		}
	}
	for batch := range slices.Chunk(puts, 1000) {
		_, err := s.Admin.Apply(s.t.Context(), api.ChangeSet{Secrets: batch})
		s.check(err)
	}
}
