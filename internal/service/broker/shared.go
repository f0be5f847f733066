package broker

import (
	"context"
	"encoding/base64"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/seal"
)

// sharedCredential is what brokers keep in Redis for each other. Nothing is evicted
// there, for an eviction can be lost: a broker takes a credential only if it has heard
// of no change since.
type sharedCredential struct {
	api.Loan
	Said time.Time
}

// locate returns a credential's name in Redis, which tells nothing of its path, what
// seals it, and the revision that it must be from. The key is nil if it cannot be shared.
func (b *Alone) locate(of credentialKey) (name string, key *seal.Key, from int64) {
	f := &b.feed
	f.mu.Lock()
	key, from = f.key, max(f.since, f.changed[of].revision)
	f.mu.Unlock()
	if b.redis == nil || key == nil {
		return "", nil, 0
	}
	return "keywell-broker:" + base64.RawURLEncoding.EncodeToString(key.Derive(of.tenant + " " + of.path)[:18]), key, from
}

func (k credentialKey) place() seal.Place { return seal.At("loan", 0, k.tenant, k.path) }

func (b *Alone) share(of credentialKey, credential sharedCredential) {
	if name, key, _ := b.locate(of); key != nil {
		if plain, err := json.Marshal(credential); err == nil {
			b.redis.Set(name, key.Seal(plain, of.place()))
		}
	}
}

// loadShared is [Alone.load], unless another broker has just done that.
func (b *Alone) loadShared(ctx context.Context, of credentialKey) (*entry[api.Loan], error) {
	if name, key, from := b.locate(of); key != nil {
		var shared sharedCredential
		plain, err := key.Open(b.redis.Get(ctx, name), of.place())
		if err == nil && json.Unmarshal(plain, &shared) == nil && shared.Revision >= from {
			// Its age counts from when the server said it, by a clock that may be ahead.
			now := b.timing.now()
			if e := newEntry(b.timing, shared.Loan, len(shared.Value), shared.Said, shared.ExpiresAt); !shared.Said.After(now) &&
				now.Before(e.renewAt) && now.Before(e.endAt) {
				return e, nil
			}
		}
	}
	return b.load(ctx, of)
}
