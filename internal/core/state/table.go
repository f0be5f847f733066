package state

import (
	"hash/maphash"
	"iter"
	"maps"
)

const shardCount = 512

// table is an immutable map that is cheap to derive from: an edited copy
// shares every shard that the edit left alone. The zero table is empty.
//
// It has functions and no methods, which the compiler would build again in every package that uses a Snapshot.
type table[K comparable, V any] struct {
	seed   maphash.Seed
	shards *[shardCount]map[K]V
}

func shardOf[K comparable, V any](t table[K, V], key K) uint64 {
	return maphash.Comparable(t.seed, key) % shardCount
}

func lookUp[K comparable, V any](t table[K, V], key K) (value V) {
	if t.shards == nil {
		return value
	}
	return t.shards[shardOf(t, key)][key]
}

func values[K comparable, V any](t table[K, V]) iter.Seq[V] {
	return func(yield func(V) bool) {
		if t.shards == nil {
			return
		}
		for _, shard := range t.shards {
			for _, value := range shard {
				if !yield(value) {
					return
				}
			}
		}
	}
}

// edit changes a table that nobody reads yet, without touching the table that
// it was copied from.
type edit[K comparable, V any] struct {
	table *table[K, V]
	owned map[uint64]bool // the shards that are no longer shared
}

func (e *edit[K, V]) own(key K) map[K]V {
	t := e.table
	if e.owned == nil {
		e.owned = map[uint64]bool{}
		if t.shards == nil {
			t.seed, t.shards = maphash.MakeSeed(), new([shardCount]map[K]V)
		} else {
			t.shards = new(*t.shards)
		}
	}
	i := shardOf(*t, key)
	if !e.owned[i] {
		t.shards[i], e.owned[i] = maps.Clone(t.shards[i]), true
		if t.shards[i] == nil {
			t.shards[i] = map[K]V{}
		}
	}
	return t.shards[i]
}

func (e *edit[K, V]) set(key K, value V) { e.own(key)[key] = value }

func (e *edit[K, V]) delete(key K) { delete(e.own(key), key) }
