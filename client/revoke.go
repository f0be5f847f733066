package client

import (
	"bytes"
	"fmt"

	"github.com/keywell-project/keywell/api"
)

// isRevocation reports whether a refusal says that the caller has lost access.
// Expiry does not: a new token may be on its way.
func isRevocation(err error) bool {
	switch api.CodeOf(err) {
	case api.CodeUnauthenticated, api.CodeTokenRevoked, api.CodeDenied, api.CodeTenantSuspended:
		return true
	}
	return false
}

// endsAccess is isRevocation for a watch, where only the tenant can be absent.
func endsAccess(err error) bool {
	return isRevocation(err) || api.CodeOf(err) == api.CodeNotFound || api.CodeOf(err) == api.CodeDeleted
}

// drop takes every value from the program, which cannot refuse that.
func (l *Live) drop(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.Snapshot()
	if old.err != nil {
		return
	}
	empty := &Snapshot{err: fmt.Errorf("the configuration was dropped: %w", cause), outdated: make(chan struct{})}
	for _, bind := range l.bindings {
		publish, _ := bind(empty) // its error is the snapshot's
		publish()
	}
	l.current.Store(empty)
	l.saveCache()
	l.health.update(func(f *facts) { f.revoked, f.change, f.cached = empty.err, nil, false })
	close(old.outdated)
	for _, fn := range l.callbacks {
		_ = fn.call(l.life, old, empty) // there is nothing to go back to
	}
}

// revokesHeldValue reports whether the program holds a value that next shows it to
// have lost the right to. A key that has come to refer to a secret which it may
// not read is a mistake in the configuration, and takes nothing away. Nor does
// a key that was already gone in the snapshot refused before, if there is one.
func (r *refresher) revokesHeldValue(next, before *Snapshot) bool {
	for key, held := range r.Snapshot().values {
		switch now := next.values[key]; {
		case now == nil && r.regranted && (before == nil || before.values[key] != nil):
			return true
		case now != nil && now.withheld && held.secret && (r.sources == nil || bytes.Equal(r.sources[key], r.want.Data[key])):
			return true
		}
	}
	return false
}
