package store

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/keywell-project/keywell/internal/base/span"
)

// presence is a context that ends when the database is found to be away. That
// ends the calls under way, and fails new ones at once.
type presence struct {
	context.Context
	end context.CancelCauseFunc
}

func newPresence() *presence {
	ctx, end := context.WithCancelCause(context.Background())
	return &presence{ctx, end}
}

// Probe returns the newest revision. After it fails, so does every other call,
// at once, until it succeeds again. Only one goroutine may probe.
func (db *DB) Probe(ctx context.Context) (Head, error) {
	head, err := Reader{db.engine.prober()}.Head(ctx)
	switch present := db.presence.Load(); {
	case err != nil && ctx.Err() == nil:
		present.end(err)
	case err == nil && present.Err() != nil:
		db.presence.Store(newPresence())
	}
	return head, err
}

// guarded is a querier whose calls end with the database's presence.
type guarded struct {
	db *DB
	querier
}

func (g guarded) query(ctx context.Context, s statement, each func(row) error) error {
	present := g.db.presence.Load()
	if present.Err() != nil {
		return context.Cause(present)
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(present, cancel)()
	return span.Start(ctx, "database read").End(g.querier.query(ctx, s, each))
}

const (
	replicaTimeout = 2 * time.Second
	replicaRest    = 5 * time.Second
)

// replica is a standby that takes reads whenever it has caught up.
type replica struct {
	engine engine
	// needs is the revision that this node has reached.
	needs atomic.Pointer[Head]
	// failedAt is when it last failed, in microseconds.
	failedAt atomic.Int64
}

// ReadNearby is [DB.Read] on the replica, if that has the revision given to
// [DB.Expect]. It is for rows that change only with a revision. fn may run twice.
func (db *DB) ReadNearby(ctx context.Context, fn func(Reader) error) error {
	if r := db.replica; r != nil && time.Since(time.UnixMicro(r.failedAt.Load())) > replicaRest {
		answered, err := r.read(ctx, fn)
		if Failed(err) && ctx.Err() == nil {
			r.failedAt.Store(time.Now().UnixMicro())
		} else if answered {
			return err
		}
	}
	return db.Read(ctx, fn)
}

// LookUpNearby is [DB.ReadNearby] for one query of one row by its key. Lookups may run together
// and end with one's context, so ctx must not be one that a client can end.
func (db *DB) LookUpNearby(ctx context.Context, fn func(Reader) error) error {
	if db.replica == nil {
		return fn(Reader{db.lookups})
	}
	return db.ReadNearby(ctx, fn)
}

func (r *replica) read(ctx context.Context, fn func(Reader) error) (answered bool, err error) {
	needs := r.needs.Load()
	if needs == nil {
		return false, nil
	}
	tx, err := r.engine.begin(ctx, false)
	if err != nil {
		return false, unavailable(err)
	}
	defer tx.rollback()
	reader := Reader{impatient{tx}}
	if lineage, err := reader.Lineage(ctx, *needs); lineage != Ancestor {
		return false, err
	}
	return true, fn(reader)
}

// impatient is a querier that gives up early, for there is another to ask.
type impatient struct{ querier }

func (i impatient) query(ctx context.Context, s statement, each func(row) error) error {
	ctx, cancel := context.WithTimeout(ctx, replicaTimeout)
	defer cancel()
	return span.Start(ctx, "replica read").End(i.querier.query(ctx, s, each))
}

// Expect names the revision that a replica must have before it may answer.
func (db *DB) Expect(head Head) {
	if db.replica != nil {
		db.replica.needs.Store(&head)
	}
}
