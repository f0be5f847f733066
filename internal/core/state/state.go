package state

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
)

// Settings is what a State is built from.
type Settings struct {
	DB     *store.DB
	Root   *seal.Root
	Logger *slog.Logger
	// Prepare makes the database ready to be read. It is called until it has
	// succeeded once.
	Prepare func(context.Context) error
	// ServeStaleFor is how long the node answers from memory in an outage.
	ServeStaleFor time.Duration
	// CheckpointDir, unless empty, keeps a Snapshot on disk, to start from in an outage.
	CheckpointDir string
}

// Step is the difference between two snapshots.
type Step struct {
	// Entries are the revisions in between, unless Reloaded is set: then
	// anything may have changed.
	Entries  []changelog.Entry
	Reloaded bool
	// To is the new snapshot's revision.
	To store.Head
}

// State holds a node's newest Snapshot.
type State struct {
	Settings
	snap      atomic.Pointer[Snapshot]
	listeners atomic.Pointer[[]Listener]
	wake      chan struct{}
	changed   atomic.Pointer[chan struct{}]
	prepared  bool

	// confirmed is when the snapshot was last known to be the newest.
	confirmed atomic.Pointer[time.Time]
	outage    atomic.Pointer[Outage]

	mu      sync.Mutex
	started *poll // the last poll to start, which may have ended
	next    *poll
}

type poll struct {
	done chan struct{}
	err  error
}

func newPoll() *poll { return &poll{done: make(chan struct{})} }

func (p *poll) wait(ctx context.Context) error {
	select {
	case <-p.done:
		return p.err
	case <-ctx.Done():
		return api.Errorf(api.CodeUnavailable, "the request ended while this node was catching up")
	}
}

// Load reads the present state or, if the database is away, the checkpoint. The
// State stays there until [State.Run].
func Load(ctx context.Context, settings Settings) (*State, error) {
	s := &State{Settings: settings, wake: make(chan struct{}, 1), started: newPoll(), next: newPoll(), prepared: settings.Prepare == nil}
	close(s.started.done)
	s.listeners.Store(new([]Listener))
	s.changed.Store(new(make(chan struct{})))
	s.loadCheckpoint()
	err := s.follow(ctx)
	if store.Failed(err) && s.Snapshot() != nil && time.Since(*s.confirmed.Load()) < s.ServeStaleFor {
		s.setOutage(err)
		return s, nil
	}
	return s, err
}

// Snapshot returns the newest Snapshot.
func (s *State) Snapshot() *Snapshot { return s.snap.Load() }

// Changed returns a channel that closes at the next Snapshot, or when an outage
// begins or ends. Take it before looking at either.
func (s *State) Changed() <-chan struct{} { return *s.changed.Load() }

func (s *State) announce() { close(*s.changed.Swap(new(make(chan struct{})))) }

// Wake has the change log read now rather than at the next probe.
func (s *State) Wake() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Run follows the change log until ctx ends.
func (s *State) Run(ctx context.Context) {
	var loops sync.WaitGroup
	defer loops.Wait()
	// Without this a panic would wait for the loops, and leave a node that follows nothing.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	loops.Go(func() { s.probe(ctx) })
	loops.Go(func() { s.DB.Listen(ctx, s.Wake) })
	loops.Go(func() { s.keepCheckpoint(ctx) })
	for {
		select {
		case <-ctx.Done():
			s.next.err = api.Errorf(api.CodeUnavailable, "this node is stopping")
			close(s.next.done)
			return
		case <-s.wake:
		}
		s.mu.Lock()
		started := s.next
		s.started, s.next = started, newPoll()
		s.mu.Unlock()

		// One broken connection is no outage.
		started.err = s.follow(ctx)
		if started.err != nil {
			started.err = s.follow(ctx)
		}
		if ctx.Err() == nil {
			s.setOutage(started.err)
		}
		close(started.done)
		if started.err != nil {
			// A replica may still have newer revisions, but cannot confirm that they are the newest.
			_ = s.advance(ctx, s.DB.ReadNearby)
		}
	}
}

// Sync returns a Snapshot with everything that was committed before the call.
// Concurrent calls share one read of the change log. In an outage it fails at once.
func (s *State) Sync(ctx context.Context) (*Snapshot, error) {
	if outage := s.Outage(); outage != nil {
		return nil, outage.Refusal()
	}
	s.mu.Lock()
	next := s.next
	s.mu.Unlock()
	s.Wake()
	if err := next.wait(ctx); err != nil {
		return nil, err
	}
	return s.Snapshot(), nil
}

// Await returns a Snapshot of a revision or a later one.
func (s *State) Await(ctx context.Context, revision int64) (*Snapshot, error) {
	if snap := s.Snapshot(); snap.Revision >= revision {
		return snap, nil
	}
	s.mu.Lock()
	started := s.started
	s.mu.Unlock()
	if s.Outage() == nil && started.wait(ctx) == nil && s.Snapshot().Revision >= revision {
		return s.Snapshot(), nil
	}
	snap, err := s.Sync(ctx)
	if err == nil && snap.Revision < revision {
		return nil, api.Errorf(api.CodeUnavailable, "revision %d has not been reached: the newest is %d", revision, snap.Revision)
	}
	return snap, err
}

// Read calls fn with a Snapshot and a Reader of one and the same revision, for a
// caller that needs rows which a Snapshot does not hold.
func (s *State) Read(ctx context.Context, fn func(*Snapshot, store.Reader) error) error {
	snap := s.Snapshot()
	err := s.DB.Read(ctx, func(r store.Reader) (err error) {
		if snap, _, err = s.read(ctx, r, snap); err != nil {
			return err
		}
		return fn(snap, r)
	})
	if err == nil {
		// The caller's next request must not see an older revision.
		_, err = s.Await(ctx, snap.Revision)
	}
	return err
}
