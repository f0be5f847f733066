package client

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/keywell-project/keywell/api"
)

// watched is a result as a watch knows it, with references as references. Its
// data is not modified once it has been published.
type watched struct {
	api.Resolved
	// epoch counts snapshot events. Revisions compare only within one.
	epoch int
	// regrants counts the streams that ended because the caller's rights changed.
	regrants int
	// secretChanges counts the events after which a reference may give another value.
	secretChanges int
	// revoked, if set, is why there is no result.
	revoked error
}

// follow keeps a watch open, and the newest result in latest. It never waits
// for refresh, so changes merge while a callback is slow.
func (l *Live) follow(latest chan watched) {
	f := follower{Live: l, latest: latest}
	var retry backoff
	for l.life.Err() == nil {
		began := time.Now()
		token, _ := l.client.storedToken() // the watch reports the error
		opened, err := f.watch()
		if f.reconnectsAtOnce(err, opened, token) {
			continue
		}
		if endsAccess(err) {
			f.state.Resolved, f.state.revoked = api.Resolved{}, err
			f.publish()
		} else {
			l.health.update(func(f *facts) { f.connection, f.stale = err, false })
		}
		if api.CodeOf(err) == api.CodeMalformed {
			f.cursor = "" // it may be all that another version of the server objects to
		}
		if time.Since(began) > maxDelay {
			retry = backoff{}
		}
		select {
		case <-retry.wait(err):
		case <-l.life.Done():
		}
	}
}

// follower is what lasts from one connection to the next.
type follower struct {
	*Live
	latest chan watched
	state  watched
	cursor string
}

// watch follows one connection, and returns why it ended.
func (f *follower) watch() (opened bool, err error) {
	snapshots := map[string]bool{} // the ids of this connection's
	for event, err := range f.client.Watch(f.life, f.query, f.cursor) {
		if opened && f.state.isPast(event, snapshots[event.ID]) {
			continue
		}
		if event.Snapshot != nil {
			snapshots[event.ID] = true
		}
		if event.Status != nil {
			f.health.update(func(f *facts) { f.stale = event.Status.Stale })
			continue
		}
		if err == nil {
			f.state, err = f.state.after(event)
		}
		if err != nil {
			return opened, err
		}
		f.health.update(func(f *facts) { f.connection, f.stale = nil, f.stale && event.Changed != nil })
		opened, f.cursor = true, event.ID
		f.publish()
	}
	return opened, nil
}

// reconnectsAtOnce reports whether a new stream is likely to be accepted, so that the
// end of this one, which was opened with token, need not be reported.
func (f *follower) reconnectsAtOnce(err error, opened bool, token string) bool {
	switch api.CodeOf(err) {
	case api.CodePolicyChanged:
		f.state.regrants++
		return opened
	case api.CodeTokenExpired:
		return opened
	case api.CodeTokenRevoked:
		// To rotate a token, one writes the new one and then revokes the old.
		present, err := f.client.storedToken()
		return err == nil && present != token
	}
	return false
}

func (f *follower) publish() {
	select {
	case <-f.latest:
	default:
	}
	f.latest <- f.state
}

// isPast reports whether an event has come late, or again. A patch fits only the
// state that it was made for.
func (w watched) isPast(event WatchEvent, seen bool) bool {
	if s := event.Snapshot; s != nil {
		return seen && s.Revision <= w.Revision || s.Revision < w.Revision && !s.Reset
	}
	c := event.Changed
	return c != nil && (c.Revision < w.Revision || c.Revision == w.Revision && c.ETag == w.ETag)
}

// after returns the state that an event leads to.
func (w watched) after(event WatchEvent) (watched, error) {
	if s := event.Snapshot; s != nil {
		w.Resolved, w.epoch, w.revoked = api.Resolved{Data: s.Data, ETag: s.ETag, Revision: s.Revision}, w.epoch+1, nil
		w.secretChanges++
		return w, nil
	}
	if len(event.Changed.Rotated) > 0 {
		w.secretChanges++
	}
	data := make(map[string]json.RawMessage, len(w.Data))
	maps.Copy(data, w.Data)
	for _, op := range event.Changed.Patch {
		escaped, rooted := strings.CutPrefix(op.Path, "/")
		key := strings.ReplaceAll(strings.ReplaceAll(escaped, "~1", "/"), "~0", "~")
		if isReference(data[key]) || isReference(op.Value) {
			w.secretChanges++
		}
		switch wholeKey := rooted && !strings.Contains(escaped, "/"); {
		case wholeKey && op.Op == "remove":
			delete(data, key)
		case wholeKey && (op.Op == "add" || op.Op == "replace") && op.Value != nil:
			data[key] = op.Value
		default:
			return w, fmt.Errorf("the server sent a patch that this client cannot apply: %s %s", op.Op, op.Path)
		}
	}
	w.Resolved = api.Resolved{Data: data, ETag: event.Changed.ETag, Revision: event.Changed.Revision}
	return w, nil
}

func (w watched) hasReferences() bool {
	for _, raw := range w.Data {
		if isReference(raw) {
			return true
		}
	}
	return false
}

func isReference(raw json.RawMessage) bool { return bytes.HasPrefix(raw, []byte(`"kvref://`)) }

const (
	minDelay = 200 * time.Millisecond
	maxDelay = 5 * time.Second
	// maxRetryAfter keeps one wrong header from stopping a program for good.
	maxRetryAfter = 5 * time.Minute
)

// backoff spaces out attempts, at random so that a fleet does not reconnect all at once.
type backoff struct{ limit time.Duration }

// wait adds what the refusal of the last attempt asks for.
func (b *backoff) wait(last error) <-chan time.Time {
	var asked time.Duration
	if refusal, ok := errors.AsType[*api.Error](last); ok {
		asked = min(refusal.RetryAfter, maxRetryAfter)
	}
	b.limit = min(max(2*b.limit, minDelay), maxDelay)
	return time.After(asked + b.limit/4 + rand.N(b.limit*3/4))
}
