package secret

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/keywell-project/keywell/internal/core/store"
)

const (
	// A node notes a secret's reads at most this often, and saves them together.
	readPrecision  = time.Minute
	saveReadsEvery = 10 * time.Second
)

// reads are the last reads that the database does not have yet.
type reads struct {
	mu      sync.Mutex
	pending []read
	saving  sync.Mutex
}

// read has no pointer, for there may be very many.
type read struct {
	id    [idSize]byte
	nanos int64
}

// note takes its lock only for the first read of a held secret in a while.
func (r *reads) note(h *Held, now time.Time) {
	if last := h.noted.Load(); now.UnixNano()-last > int64(readPrecision) && h.noted.CompareAndSwap(last, now.UnixNano()) {
		r.add(read{[idSize]byte(h.secret.ID), now.UnixNano()})
	}
}

func (r *reads) add(more ...read) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pending = append(r.pending, more...)
}

// take returns the latest of each secret. In order of their ids, a batch's rows lie on few pages.
func (r *reads) take() []read {
	r.mu.Lock()
	taken := r.pending
	r.pending = nil
	r.mu.Unlock()
	slices.SortFunc(taken, func(a, b read) int { return cmp.Or(bytes.Compare(a.id[:], b.id[:]), cmp.Compare(b.nanos, a.nanos)) })
	return slices.CompactFunc(taken, func(a, b read) bool { return a.id == b.id })
}

func (s *Service) saveReads(ctx context.Context) (err error) {
	s.reads.saving.Lock()
	defer s.reads.saving.Unlock()
	for batch := range slices.Chunk(s.reads.take(), 500) {
		if err == nil {
			err = s.committer.DB.Write(ctx, func(_ context.Context, tx *store.Tx) error {
				for i := range batch {
					tx.NoteRead(batch[i].id[:], time.Unix(0, batch[i].nanos))
				}
				return nil
			})
		}
		if err != nil {
			s.reads.add(batch...)
		}
	}
	return err
}
