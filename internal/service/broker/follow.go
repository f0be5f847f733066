package broker

import (
	"context"
	"encoding/base64"
	"maps"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/seal"
)

const (
	reconnectDelay = 500 * time.Millisecond
	// nodeLag is how long after an event some node may still not have it.
	nodeLag = 5 * time.Second
)

// feed is what a broker knows of the change log.
type feed struct {
	// following says that it has a session, and has not lost the stream.
	following atomic.Bool

	mu sync.Mutex
	// key seals what goes to Redis. It is nil without a session.
	key *seal.Key
	// changed has every change of a secret after the revision since, unless that is
	// longer ago than a cached credential lives.
	since   int64
	changed map[credentialKey]change
	last    change
	sweptAt time.Time
}

type change struct {
	revision int64
	at       time.Time
}

// recent returns the revision that a node must have before it answers, or 0.
func (f *feed) recent(now time.Time) int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	if now.Sub(f.last.at) > nodeLag {
		return 0
	}
	return f.last.revision
}

func refusesBroker(err error) bool {
	status := api.CodeOf(err).Status()
	return status == http.StatusUnauthorized || status == http.StatusForbidden
}

// follow drops from the caches what the server's events make stale.
func (b *Alone) follow(ctx context.Context) {
	after, complain := "", true
	for ctx.Err() == nil {
		var err error
		if after == "" {
			after, err = b.begin(ctx)
		}
		if err == nil {
			after, err = b.listen(ctx, after)
		}
		if b.feed.following.Swap(false) || complain {
			complain = false
			if ctx.Err() == nil {
				b.logger.Warn("the broker does not hear of changes, and relies on its cache's lifetime", "error", err)
			}
		}
		if refusesBroker(err) || api.CodeOf(err) == api.CodeGone {
			after = ""
			b.forget(nil, 0)
		}
		select {
		case <-ctx.Done():
		case <-time.After(reconnectDelay):
		}
	}
}

// begin returns where to read events from.
func (b *Alone) begin(ctx context.Context) (after string, err error) {
	session, err := b.server.BrokerSession(ctx)
	if err != nil {
		return "", err
	}
	material, _ := base64.StdEncoding.DecodeString(string(session.CacheKey)) // NewKey checks its length
	key, err := seal.NewKey(material)
	if err != nil {
		return "", err
	}
	b.forget(key, session.Revision)
	return strconv.FormatInt(session.Revision, 10), nil
}

// forget drops all that the server said before a revision.
func (b *Alone) forget(key *seal.Key, revision int64) {
	f := &b.feed
	f.mu.Lock()
	f.key, f.since, f.changed, f.last = key, revision, map[credentialKey]change{}, change{revision, b.timing.now()}
	f.mu.Unlock()
	b.permits.dropAll()
	b.credentials.dropAll()
}

// listen returns the cursor of the last event, and why the stream ended.
func (b *Alone) listen(ctx context.Context, after string) (string, error) {
	// A stream shows that it is open only by an event, so ask whether the server is there.
	if _, err := b.server.BrokerSession(ctx); err != nil {
		return after, err
	}
	b.feed.following.Store(true)
	b.away.Store(false)
	for event, err := range b.server.Events(ctx, api.EventQuery{
		After: after, Rights: true, Type: "secret.*,access.*,policy.*,tenant.*,history.*",
	}) {
		if err != nil {
			return after, err
		}
		switch kind := changelog.Type(strings.TrimPrefix(event.Type, changelog.TypePrefix)); {
		case kind.Subject() == changelog.History:
			return "", api.Errorf(api.CodeGone, "the server has begun another history")
		case kind.TakesRights():
			b.forget(b.feed.key, event.Revision) // only this goroutine writes the key
		case kind.Subject() == changelog.Secret:
			b.invalidate(credentialKey{event.Data.Tenant, event.Data.Path}, event.Revision)
		}
		after = event.Cursor
	}
	return after, ctx.Err()
}

func (b *Alone) invalidate(key credentialKey, revision int64) {
	f, now := &b.feed, b.timing.now()
	f.mu.Lock()
	f.last = change{revision, now}
	f.changed[key] = f.last
	if now.Sub(f.sweptAt) > b.lifetime {
		f.sweptAt = now
		maps.DeleteFunc(f.changed, func(_ credentialKey, c change) bool { return now.Sub(c.at) > 2*b.lifetime })
	}
	f.mu.Unlock()
	b.credentials.drop(key)
}

// Ready reports whether the server has accepted the broker, and not refused it
// since. It stays so in an outage, when the broker serves from its cache.
func (b *Alone) Ready() bool {
	b.feed.mu.Lock()
	defer b.feed.mu.Unlock()
	return b.feed.key != nil
}
