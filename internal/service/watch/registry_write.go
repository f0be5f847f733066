package watch

import (
	"context"
	"time"

	"github.com/keywell-project/keywell/internal/core/store"
)

// flush returns once the database has what is pending so far, or has failed to take it.
func (r *registry) flush(ctx context.Context) {
	r.mu.Lock()
	written := r.written
	r.mu.Unlock()
	select {
	case r.wake <- struct{}{}:
	default:
	}
	select {
	case <-written:
	case <-ctx.Done():
	}
}

// run writes what is pending and keeps the node's lease, until ctx ends and once more.
func (r *registry) run(ctx context.Context) {
	renew := time.NewTicker(renewEvery)
	defer renew.Stop()
	sweptAt := time.Now()
	for ctx.Err() == nil {
		renewing := false
		select {
		case <-ctx.Done():
		case <-r.wake:
		case <-renew.C:
			renewing = true
			r.forgive()
		}
		sweeping := time.Since(sweptAt) > sweepEvery
		if r.write(context.WithoutCancel(ctx), renewing, sweeping) && sweeping {
			sweptAt = time.Now()
		}
		select {
		case <-ctx.Done():
		case <-time.After(batchRest):
		}
	}
	r.write(context.WithoutCancel(ctx), false, false)
}

func (r *registry) write(ctx context.Context, renewing, sweeping bool) (done bool) {
	r.mu.Lock()
	batch, written, hasConsumers := r.pending, r.written, len(r.present) > 0
	r.pending, r.written = map[string]*pendingWrite{}, make(chan struct{})
	r.mu.Unlock()
	defer close(written)
	if len(batch) == 0 && !sweeping && (!renewing || !hasConsumers) {
		return true
	}
	err := r.committer.DB.Write(ctx, func(_ context.Context, tx *store.Tx) error {
		if hasConsumers {
			tx.SaveLease(store.Lease{Name: r.node, Holder: r.committer.Node(), ExpiresAt: tx.Now.Add(nodeTerm)})
		}
		for id, n := range batch {
			n.store(tx, id, r.node)
		}
		if sweeping {
			tx.SweepConsumers(tx.Now.Add(-keepGone))
		}
		return nil
	})
	if err != nil {
		r.putBack(batch)
	}
	return err == nil
}

func (n *pendingWrite) store(tx *store.Tx, id, node string) {
	if n.connected != nil {
		tx.ConnectConsumer(*n.connected)
	}
	if n.acked {
		tx.AckConsumer(id, n.applied, n.failed)
	} else if n.failed != nil {
		tx.FailConsumer(id, n.failed)
	}
	if n.disconnected {
		tx.DisconnectConsumer(id, node)
	}
}

// putBack keeps what could not be written, under what has come since.
func (r *registry) putBack(batch map[string]*pendingWrite) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, old := range batch {
		newer := r.pending[id]
		r.pending[id] = old
		if newer == nil {
			continue
		}
		if newer.connected != nil {
			old.connected, old.disconnected = newer.connected, false
		}
		if newer.acked {
			old.acked, old.applied, old.failed = true, newer.applied, newer.failed
		} else if newer.failed != nil {
			old.failed = newer.failed
		}
		old.disconnected = old.disconnected || newer.disconnected
	}
}
