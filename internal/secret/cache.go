package secret

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/keywell-project/keywell/internal/changelog"
	"github.com/keywell-project/keywell/internal/mirror"
	"github.com/keywell-project/keywell/internal/redis"
	"github.com/keywell-project/keywell/internal/span"
	"github.com/keywell-project/keywell/internal/store"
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

// cache keeps recently read secrets. The change log evicts them.
type cache struct {
	db      *store.DB
	mirror  *mirror.Mirror
	shared  *sharedTier // nil without Redis
	entries atomic.Pointer[otter.Cache[cacheKey, *Held]]
	// These count the lookups, and those that became loads.
	lookups, fromRedis, fromDatabase atomic.Int64
}

func newCache(db *store.DB, m *mirror.Mirror, link *redis.Link) *cache {
	c := &cache{db: db, mirror: m}
	if link != nil {
		c.shared = newSharedTier(link, m)
		m.Before(c.shared.note)
	}
	c.reset()
	m.Before(c.evict)
	return c
}

func (c *cache) reset() {
	c.entries.Store(otter.Must(&otter.Options[cacheKey, *Held]{
		MaximumWeight: cacheBytes,
		Logger:        &otter.NoopLogger{},
		Weigher: func(key cacheKey, held *Held) uint32 {
			size := entryOverhead + 2*len(key.path)
			if held.version != nil {
				size += len(held.version.Sealed)
			}
			return uint32(size)
		},
	}))
}

// evict also discards a load that is under way, so a fill that races with a
// write never installs the old value.
func (c *cache) evict(step mirror.Step) {
	if step.Reloaded {
		c.reset()
	}
	entries := c.entries.Load()
	for _, entry := range step.Entries {
		for _, event := range entry.Events {
			if event.Type.Subject() == changelog.Secret {
				// In this order, for the bare entry is filled from the other.
				entries.Invalidate(cacheKey{tenant: event.Tenant, path: event.Resource})
				entries.Invalidate(cacheKey{tenant: event.Tenant, path: event.Resource, bare: true})
			}
		}
	}
}

// get returns a version, which 0 makes the current one.
func (c *cache) get(ctx context.Context, tenant, path string, number int, bare bool) (*Held, error) {
	current, err := c.lookUp(ctx, cacheKey{tenant: tenant, path: path, bare: bare})
	if err != nil || number == 0 || current.secret == nil || number == current.secret.CurrentVersion {
		return current, err
	}
	return c.lookUp(ctx, cacheKey{tenant, path, number, current.Since, bare})
}

func (c *cache) lookUp(ctx context.Context, key cacheKey) (*Held, error) {
	c.lookups.Add(1)
	looking := span.Start(ctx, "secret cache")
	held, err := c.entries.Load().Get(ctx, key, c)
	if looking.End(err) != nil {
		return nil, err
	}
	// The database can be ahead of this node. Serving that before the rest of
	// the revision has been evicted would show half of a change set.
	_, err = c.mirror.Await(ctx, held.Since)
	return held, err
}

// Load reads an entry for everyone who is waiting for it, so the first one's
// leaving does not end it.
func (c *cache) Load(ctx context.Context, key cacheKey) (held *Held, err error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), loadTimeout)
	defer cancel()
	if key.bare {
		key.bare = false
		held, err = c.entries.Load().Get(ctx, key, c)
		return held.Bare(), err
	}
	if c.shared != nil {
		asking := span.Start(ctx, "redis")
		held = c.shared.get(ctx, key)
		if _ = asking.End(nil); held != nil {
			c.fromRedis.Add(1)
			return held, nil
		}
	}
	c.fromDatabase.Add(1)
	reached := c.mirror.View().Head
	if held, err = c.read(ctx, key); err == nil && c.shared != nil {
		c.shared.set(key, held, reached)
	}
	return held, err
}

// read takes one query for a version that exists, and a transaction to tell what is absent.
func (c *cache) read(ctx context.Context, key cacheKey) (held *Held, err error) {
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

// Reload completes otter's Loader; entries are never refreshed.
func (c *cache) Reload(ctx context.Context, key cacheKey, _ *Held) (*Held, error) {
	return c.Load(ctx, key)
}
