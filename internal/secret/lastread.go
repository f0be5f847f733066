package secret

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/keywell-project/keywell/internal/store"
)

const (
	// A node notes a secret's reads at most this often, and saves them together.
	readPrecision  = time.Minute
	saveReadsEvery = 10 * time.Second
)

// reads are the last reads that the database does not have yet, by the secrets' ids.
type reads struct {
	mu      sync.Mutex
	pending map[string]time.Time
	saving  sync.Mutex
}

// note takes its lock only for the first read of a held secret in a while.
func (r *reads) note(h *Held, now time.Time) {
	if last := h.noted.Load(); now.UnixNano()-last > int64(readPrecision) && h.noted.CompareAndSwap(last, now.UnixNano()) {
		r.add(string(h.secret.ID), now)
	}
}

func (r *reads) add(id string, at time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.pending == nil {
		r.pending = map[string]time.Time{}
	}
	if at.After(r.pending[id]) {
		r.pending[id] = at
	}
}

func (s *Service) saveReads(ctx context.Context) (err error) {
	s.reads.saving.Lock()
	defer s.reads.saving.Unlock()
	s.reads.mu.Lock()
	pending := s.reads.pending
	s.reads.pending = nil
	s.reads.mu.Unlock()
	// In order of their ids, a batch's rows lie on few pages.
	for batch := range slices.Chunk(slices.Sorted(maps.Keys(pending)), 500) {
		if err == nil {
			err = s.gate.DB.Write(ctx, func(_ context.Context, tx *store.Tx) error {
				for _, id := range batch {
					tx.NoteRead([]byte(id), pending[id])
				}
				return nil
			})
		}
		for i := 0; i < len(batch) && err != nil; i++ {
			s.reads.add(batch[i], pending[batch[i]])
		}
	}
	return err
}
