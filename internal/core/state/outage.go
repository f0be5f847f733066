package state

import (
	"context"
	"time"

	"github.com/keywell-project/keywell/api"
)

const (
	probeInterval = 250 * time.Millisecond
	// freshFor is the promised delay between nodes. An older snapshot is stale.
	freshFor = time.Second
)

// Outage is a time in which the node cannot follow the change log, and so is
// read-only.
type Outage struct {
	Since time.Time
	Cause error
}

// Refusal is the answer to a request that needs the database.
func (o *Outage) Refusal() error {
	return api.Errorf(api.CodeUnavailable, "the database has been away since %s, so this node is read-only and has only what it holds",
		o.Since.Format(time.RFC3339))
}

// Outage returns the present outage, or nil.
func (s *State) Outage() *Outage { return s.outage.Load() }

// Staleness returns how long ago the snapshot was known to be the newest, and
// whether an answer from it must say so.
func (s *State) Staleness() (age time.Duration, stale bool) {
	age = time.Since(*s.confirmed.Load())
	return age, age > freshFor || s.Outage() != nil
}

func (s *State) setOutage(cause error) {
	if (cause == nil) == (s.Outage() == nil) {
		return
	}
	var outage *Outage
	if cause != nil {
		outage = &Outage{Since: time.Now().UTC(), Cause: cause}
	}
	s.outage.Store(outage)
	for _, l := range *s.listeners.Load() {
		if l.Outage != nil {
			l.Outage(outage)
		}
	}
	s.announce()
}

// probe polls the database, because a notification can be lost. It runs beside the
// reader of the log, so it can end a read that hangs.
func (s *State) probe(ctx context.Context) {
	ticker := time.NewTicker(probeInterval)
	defer ticker.Stop()
	for {
		began := time.Now()
		head, err := s.DB.Probe(ctx)
		if err == nil && head == s.Snapshot().Head && s.Outage() == nil {
			s.confirmed.Store(&began)
		} else {
			s.Wake()
		}
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

// Following reports whether the node is in no outage, and so can write.
func (s *State) Following() bool { return s.Outage() == nil }
