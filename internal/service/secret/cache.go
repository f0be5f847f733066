package secret

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/keywell-project/keywell/internal/base/cache"
	"github.com/keywell-project/keywell/internal/base/span"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/external/redis"
)

const (
	cacheBytes    = 48 << 20
	entryOverhead = 768
	loadTimeout   = 10 * time.Second
)

// cacheKey names a secret's current version or, with number and of, another.
type cacheKey struct {
	tenant, path string
	number       int
	// of is the secret's revision. It makes the entries of numbered versions
	// unreachable when the secret changes, so one eviction covers them all.
	of int64
	// bare leaves out the sealed values, for those who only refer to the secret.
	bare bool
}

// heldCache keeps recently read secrets. The change log evicts them.
type heldCache struct {
	db      *store.DB
	state   *state.State
	shared  *sharedTier // nil without Redis
	entries cache.Cache[cacheKey, *Held]
	// These count the lookups, and those that became loads.
	lookups, fromRedis, fromDatabase atomic.Int64
}

func newCache(db *store.DB, m *state.State, link *redis.Link) *heldCache {
	c := &heldCache{db: db, state: m, entries: cache.New(cache.Settings[cacheKey, *Held]{Capacity: cacheBytes, Weight: weigh})}
	if link != nil {
		c.shared = newSharedTier(link, m)
		m.Listen(state.Listener{Before: c.shared.note})
	}
	m.Listen(state.Listener{Before: c.evict})
	return c
}

func weigh(key cacheKey, held *Held) int {
	size := entryOverhead + 2*len(key.path)
	if held.version != nil {
		size += len(held.version.Sealed)
	}
	return size
}

// evict also discards a load that is under way, so a fill that races with a
// write never installs the old value.
func (c *heldCache) evict(step state.Step) {
	if step.Reloaded {
		c.entries.Clear()
	}
	for _, entry := range step.Entries {
		for _, event := range entry.Events {
			if event.Type.Subject() == changelog.Secret {
				// In this order, for the bare entry is filled from the other.
				c.entries.Delete(cacheKey{tenant: event.Tenant, path: event.Resource})
				c.entries.Delete(cacheKey{tenant: event.Tenant, path: event.Resource, bare: true})
			}
		}
	}
}

// get returns a version, which 0 makes the current one.
func (c *heldCache) get(ctx context.Context, tenant, path string, number int, bare bool) (*Held, error) {
	current, err := c.lookUp(ctx, cacheKey{tenant: tenant, path: path, bare: bare})
	if err != nil || number == 0 || current.secret == nil || number == current.secret.CurrentVersion {
		return current, err
	}
	return c.lookUp(ctx, cacheKey{tenant, path, number, current.Since, bare})
}

func (c *heldCache) lookUp(ctx context.Context, key cacheKey) (*Held, error) {
	c.lookups.Add(1)
	looking := span.Start(ctx, "secret cache")
	held, err := c.entries.Load(ctx, key, c.load)
	if looking.End(err) != nil {
		return nil, err
	}
	// The database can be ahead of this node. Serving that before the rest of
	// the revision has been evicted would show half of a change set.
	_, err = c.state.Await(ctx, held.Since)
	return held, err
}

// load reads an entry for everyone who is waiting for it, so the first one's
// leaving does not end it.
func (c *heldCache) load(ctx context.Context, key cacheKey) (held *Held, err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loadTimeout)
	defer cancel()
	if key.bare {
		key.bare = false
		held, err = c.entries.Load(ctx, key, c.load)
		return held.Bare(), err
	}
	if c.shared != nil {
		asking := span.Start(ctx, "redis")
		held = c.shared.get(ctx, key)
		_ = asking.End(nil)
		if held != nil {
			c.fromRedis.Add(1)
			return held, nil
		}
	}
	c.fromDatabase.Add(1)
	reached := c.state.Snapshot().Head
	if held, err = c.read(ctx, key); err == nil && c.shared != nil {
		c.shared.set(key, held, reached)
	}
	return held, err
}

// read takes one query for a version that exists, and a transaction to tell what is absent.
func (c *heldCache) read(ctx context.Context, key cacheKey) (held *Held, err error) {
	err = c.db.LookUpNearby(ctx, func(r store.Reader) error {
		held, err = holdPresent(ctx, r, key.tenant, key.path, key.number)
		return err
	})
	if held != nil || err != nil {
		return held, err
	}
	err = c.db.ReadNearby(ctx, func(r store.Reader) error {
		held, err = HoldFrom(ctx, r, key.tenant, key.path, key.number)
		return err
	})
	return held, err
}
