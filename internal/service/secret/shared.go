package secret

import (
	"context"
	"encoding/base64"
	"sync"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/external/redis"
)

// recentLimit bounds how many revisions and changed secrets a node remembers.
const recentLimit = 1 << 15

// sharedTier keeps current versions in Redis, for all nodes.
//
// Redis is not trusted to be up to date: an eviction can be lost, or overtaken
// by a slow fill. So an entry says which revision its filler had reached, and a
// node takes it only if its own change log shows no change to the secret since.
type sharedTier struct {
	redis *redis.Link
	state *state.State

	mu sync.Mutex
	// nonces has the nonce of each recent revision. changed has the last change
	// of every secret that has changed since the oldest of them.
	nonces  map[int64]int64
	changed map[cacheKey]int64
	// queue has the entries of both, oldest first. A revision's own has no key.
	queue []recentChange
}

type recentChange struct {
	key      cacheKey
	revision int64
}

type sharedEntry struct {
	AsOf    store.Head
	Secret  *store.Secret
	Version *store.SecretVersion
}

func newSharedTier(link *redis.Link, current *state.State) *sharedTier {
	t := &sharedTier{redis: link, state: current}
	t.note(state.Step{Reloaded: true, To: current.Snapshot().Head})
	return t
}

// locate returns an entry's name in Redis, which tells nothing of its path,
// and what seals it.
func (t *sharedTier) locate(key cacheKey) (name string, sealer *seal.Key, place seal.Place) {
	tenant := t.state.Snapshot().Tenant(key.tenant)
	if tenant == nil || tenant.Key == nil || key.number != 0 {
		return "", nil, nil
	}
	name = "keywell:" + base64.RawURLEncoding.EncodeToString(tenant.Key.Derive("cache name " + key.path)[:18])
	return name, tenant.Key, seal.At("cached secret", 0, key.tenant, key.path)
}

func (t *sharedTier) get(ctx context.Context, key cacheKey) *Held {
	name, sealer, place := t.locate(key)
	if sealer == nil {
		return nil
	}
	var entry sharedEntry
	plain, err := sealer.Open(t.redis.Get(ctx, name), place)
	if err != nil || json.Unmarshal(plain, &entry) != nil || !t.unchangedSince(key, entry.AsOf) {
		return nil
	}
	return &Held{Since: entry.Secret.Revision, path: key.path, secret: entry.Secret, version: entry.Version}
}

// set shares what was read from the database after the node had reached asOf.
func (t *sharedTier) set(key cacheKey, held *Held, asOf store.Head) {
	if name, sealer, place := t.locate(key); sealer != nil && held.version != nil {
		if plain, err := json.Marshal(sharedEntry{asOf, held.secret, held.version}); err == nil {
			t.redis.Set(name, sealer.Seal(plain, place))
		}
	}
}

func (t *sharedTier) unchangedSince(key cacheKey, head store.Head) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	nonce, known := t.nonces[head.Revision]
	return known && nonce == head.Nonce && t.changed[key] <= head.Revision
}

// note follows the change log. It must run before the node's own cache evicts.
func (t *sharedTier) note(step state.Step) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if step.Reloaded {
		t.nonces, t.changed = map[int64]int64{step.To.Revision: step.To.Nonce}, map[cacheKey]int64{}
		t.queue = []recentChange{{revision: step.To.Revision}}
	}
	for _, entry := range step.Entries {
		for _, event := range entry.Events {
			if event.Type.Subject() != changelog.Secret {
				continue
			}
			key := cacheKey{tenant: event.Tenant, path: event.Resource}
			t.changed[key], t.queue = entry.Revision, append(t.queue, recentChange{key, entry.Revision})
			if name, sealer, _ := t.locate(key); sealer != nil {
				t.redis.Delete(name)
			}
		}
		t.nonces[entry.Revision], t.queue = entry.Nonce, append(t.queue, recentChange{revision: entry.Revision})
	}
	for ; len(t.queue) > recentLimit; t.queue = t.queue[1:] {
		if old := t.queue[0]; old.key == (cacheKey{}) {
			delete(t.nonces, old.revision)
		} else if t.changed[old.key] == old.revision {
			delete(t.changed, old.key)
		}
	}
}
