package broker

import (
	"context"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/cache"
)

const (
	cacheBytes    = 32 << 20
	lookupTimeout = 5 * time.Second
	renewalDelay  = 250 * time.Millisecond
	// outageRetryDelay lies between two lookups of an entry while the server is away.
	outageRetryDelay = time.Second
)

// entry is something that the server said. Apart from renewing it is immutable.
type entry[V any] struct {
	value V
	size  int
	// From renewAt on, a use has it looked up again in the background. From staleAt
	// on, it serves only while the server is away, and from endAt on not at all.
	renewAt, staleAt, endAt time.Time
	renewing                atomic.Bool
}

// lookupCache has what a broker that runs alone was told by the server.
type lookupCache[K comparable, V any] struct {
	timing
	entries cache.Cache[K, *entry[V]]
	// hits and misses count the uses that did not wait for a lookup, and those that did.
	hits, misses atomic.Int64

	// mu orders the end of a lookup with a drop.
	mu      sync.Mutex
	lookups map[K]*lookup[V]
}

type lookup[V any] struct {
	done  chan struct{}
	entry *entry[V]
	err   error
}

// timing is shared by a broker's caches.
type timing struct {
	lifetime, staleFor time.Duration
	now                func() time.Time
	// away says that the last lookup got no answer.
	away *atomic.Bool
}

func newLookupCache[K comparable, V any](t timing) *lookupCache[K, V] {
	return &lookupCache[K, V]{timing: t, lookups: map[K]*lookup[V]{}, entries: cache.New(cache.Settings[K, *entry[V]]{
		Capacity: cacheBytes,
		Weight:   func(_ K, e *entry[V]) int { return 512 + e.size },
		Lifetime: cache.For[*entry[V]](t.lifetime + t.staleFor),
	})}
}

// newEntry takes what the server said at a time, and what ends by itself at
// another unless that is zero. Entries that came together do not go together.
func newEntry[V any](t timing, value V, size int, said, ends time.Time) *entry[V] {
	fresh := t.lifetime - rand.N(t.lifetime/10+1)
	e := &entry[V]{
		value: value, size: size, renewAt: said.Add(fresh * 2 / 3), staleAt: said.Add(fresh), endAt: said.Add(fresh + t.staleFor),
	}
	if !ends.IsZero() && ends.Before(e.endAt) {
		e.endAt = ends
	}
	return e
}

// isOutage reports whether an error is no answer of the server's about what was asked.
func isOutage(err error) bool {
	return err != nil && api.CodeOf(err).Status() >= http.StatusInternalServerError
}

// get calls load once for all who miss an entry at the same time.
func (c *lookupCache[K, V]) get(ctx context.Context, key K, load func(context.Context) (*entry[V], error)) (value V, err error) {
	known, _ := c.entries.Get(key)
	now := c.now()
	if known != nil && now.Before(known.endAt) && (now.Before(known.staleAt) || c.away.Load()) {
		c.hits.Add(1)
		if !now.Before(known.renewAt) {
			c.renewSoon(ctx, key, known, load)
		}
		return known.value, nil
	}
	c.misses.Add(1)
	l := c.lookUp(ctx, key, load)
	select {
	case <-ctx.Done():
		return value, api.Errorf(api.CodeUnavailable, "the request ended while the server was being asked")
	case <-l.done:
	}
	if l.err == nil {
		return l.entry.value, nil
	}
	// It is read again, for it may have been dropped meanwhile.
	known, _ = c.entries.Get(key)
	if known != nil && c.now().Before(known.endAt) {
		return known.value, nil
	}
	return value, l.err
}

// renewSoon waits a moment, so that the lookup does not slow the call that prompted it.
func (c *lookupCache[K, V]) renewSoon(ctx context.Context, key K, known *entry[V], load func(context.Context) (*entry[V], error)) {
	if !known.renewing.Swap(true) {
		time.AfterFunc(rand.N(renewalDelay), func() { c.lookUp(ctx, key, load) })
	}
}

func (c *lookupCache[K, V]) lookUp(ctx context.Context, key K, load func(context.Context) (*entry[V], error)) *lookup[V] {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.lookups[key]
	if l != nil {
		return l
	}
	l = &lookup[V]{done: make(chan struct{})}
	c.lookups[key] = l
	go func() {
		defer close(l.done)
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lookupTimeout)
		defer cancel()
		l.entry, l.err = load(ctx)
		c.settle(key, l)
	}()
	return l
}

// settle keeps a lookup's result, unless a drop has overtaken it.
func (c *lookupCache[K, V]) settle(key K, l *lookup[V]) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.lookups[key] != l {
		return
	}
	delete(c.lookups, key)
	switch known, _ := c.entries.Get(key); {
	case l.err == nil:
		c.entries.Set(key, l.entry)
	case !isOutage(l.err):
		c.entries.Delete(key)
	case known != nil:
		c.entries.Set(key, &entry[V]{
			value: known.value, size: known.size, renewAt: c.now().Add(outageRetryDelay), staleAt: known.staleAt, endAt: known.endAt,
		})
	}
}

// renew looks an entry up again, and returns what the cache then has, or nil.
func (c *lookupCache[K, V]) renew(ctx context.Context, key K, load func(context.Context) (*entry[V], error)) *entry[V] {
	select {
	case <-ctx.Done():
	case <-c.lookUp(ctx, key, load).done:
	}
	known, _ := c.entries.Get(key)
	return known
}

func (c *lookupCache[K, V]) drop(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.lookups, key)
	c.entries.Delete(key)
}

func (c *lookupCache[K, V]) dropAll() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.lookups)
	c.entries.Clear()
}
