package audit

import (
	"hash/fnv"
	"math/rand/v2"
	"slices"
)

const (
	bloomBitsPerTerm = 12
	bloomProbes      = 5
	// maxBloomBytes keeps an entry of SQLite's index from spilling to a page of its own.
	maxBloomBytes = 880
)

// term stands for one value of one field. Each block has a Bloom filter of its
// actions, tenants and resources, which lets a reader pass it by unread.
type term uint64

func termOf(tag byte, value []byte) term {
	hash := fnv.New64a()
	_, _ = hash.Write(value) // it cannot fail
	return term(hash.Sum64() + uint64(tag))
}

func (t term) probes(bloom []byte) (bits [bloomProbes]uint64) {
	spread := rand.NewPCG(uint64(t), uint64(t))
	for i := range bits {
		bits[i] = spread.Uint64() % uint64(8*len(bloom))
	}
	return bits
}

// newBloom reorders terms.
func newBloom(terms []term) []byte {
	slices.Sort(terms)
	terms = slices.Compact(terms)
	bloom := make([]byte, min(4+len(terms)*bloomBitsPerTerm/8, maxBloomBytes))
	for _, t := range terms {
		for _, bit := range t.probes(bloom) {
			bloom[bit/8] |= 1 << (bit % 8)
		}
	}
	return bloom
}

// mayHold is false only if a block has no record at all, or none with one of terms.
func mayHold(bloom []byte, terms ...term) bool {
	if len(bloom) == 0 {
		return false
	}
	for _, t := range terms {
		for _, bit := range t.probes(bloom) {
			if bloom[bit/8]&(1<<(bit%8)) == 0 {
				return false
			}
		}
	}
	return true
}

func mayHoldAny(bloom []byte, terms []term) bool {
	return slices.ContainsFunc(terms, func(t term) bool { return mayHold(bloom, t) })
}
