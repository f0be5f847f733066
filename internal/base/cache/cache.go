// Package cache has the bounded in-memory cache that the whole server uses.
//
// The compiler builds the methods of a generic type again in every package that can reach a field of that type.
// For the library behind this package that is tens of megabytes each time. So the library is used once, with keys
// and values of any type, and both [Cache] and that core are interfaces, which hide what is behind them.
package cache

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/keywell-project/keywell/api"
)

// Settings bound a cache. Only Capacity is required.
type Settings[K comparable, V any] struct {
	// Capacity is the most that the weights of all entries add up to.
	Capacity int
	// Weight is that of an entry, usually its size in bytes. Without it each weighs 1.
	Weight func(K, V) int
	// Lifetime is how long an entry lasts after it was stored. Without it, it lasts until it is evicted.
	Lifetime func(V) time.Duration
}

// Cache is safe for concurrent use. When it is full, it evicts the entries that are least likely to be used.
type Cache[K comparable, V any] interface {
	// Get returns an entry, if the cache has it.
	Get(key K) (V, bool)
	// Load returns an entry, and calls load if the cache lacks it. Callers who miss the same key
	// at the same time share one call. An error is returned to all of them, and is not kept.
	Load(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error)
	// Set stores an entry.
	Set(key K, value V)
	// SetIfAbsent stores an entry unless the key has one, and returns the one that it then has.
	SetIfAbsent(key K, value V) V
	// Replace stores an entry only if the key has one for which current holds.
	Replace(key K, value V, current func(V) bool)
	// Delete removes an entry. The result of a load that is under way for the key is not stored.
	Delete(key K)
	// Clear is [Cache.Delete] for every key.
	Clear()
	// All yields the entries in no order. The cache may be changed meanwhile.
	All() iter.Seq2[K, V]
}

// typed is the one implementation.
type typed[K comparable, V any] struct{ core core }

// New returns an empty cache.
func New[K comparable, V any](s Settings[K, V]) Cache[K, V] {
	settings := coreSettings{capacity: s.Capacity}
	if s.Weight != nil {
		settings.weight = func(key, value any) int { return s.Weight(key.(K), value.(V)) }
	}
	if s.Lifetime != nil {
		settings.lifetime = func(value any) time.Duration { return s.Lifetime(value.(V)) }
	}
	return typed[K, V]{newCore(settings)}
}

// For returns a [Settings.Lifetime] that is the same for every entry.
func For[V any](lifetime time.Duration) func(V) time.Duration {
	return func(V) time.Duration { return lifetime }
}

func (c typed[K, V]) Get(key K) (V, bool) {
	found, ok := c.core.get(key)
	value, _ := found.(V)
	return value, ok
}

func (c typed[K, V]) Load(ctx context.Context, key K, load func(context.Context, K) (V, error)) (V, error) {
	if value, ok := c.Get(key); ok {
		return value, nil
	}
	loaded, err := c.core.load(ctx, key, func(ctx context.Context) (any, error) { return load(ctx, key) })
	value, _ := loaded.(V)
	if err != nil && errors.Is(err, ctx.Err()) {
		return value, api.Errorf(api.CodeUnavailable, "the request ended while its data was being loaded")
	}
	return value, err
}

func (c typed[K, V]) Set(key K, value V) { c.core.set(key, value) }

func (c typed[K, V]) SetIfAbsent(key K, value V) V { return c.core.setIfAbsent(key, value).(V) }

func (c typed[K, V]) Replace(key K, value V, current func(V) bool) {
	c.core.replace(key, value, func(present any) bool { return current(present.(V)) })
}

func (c typed[K, V]) Delete(key K) { c.core.delete(key) }

func (c typed[K, V]) Clear() { c.core.clear() }

func (c typed[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		c.core.each(func(key, value any) bool { return yield(key.(K), value.(V)) })
	}
}
