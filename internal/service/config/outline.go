package config

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"iter"
	"slices"
	"strings"

	"github.com/keywell-project/keywell/internal/core/state"
)

// A version's outline is a short keyed hash of each key and schema that it
// names. It is stored in the clear, so that a search of 100,000 bundles opens
// only those that can matter.
type mark [4]byte

type marker struct{ mac hash.Hash }

// newMarker rests on the shared key being rewrapped, and never replaced.
func newMarker(snap *state.Snapshot) marker {
	return marker{hmac.New(sha256.New, snap.SharedKey.Derive("outlines"))}
}

func (m marker) mark(term string) mark {
	m.mac.Reset()
	m.mac.Write([]byte(term))
	return mark(m.mac.Sum(nil))
}

// schemaTerm cannot be taken for a key, which has no control character.
func schemaTerm(name string) string { return "\x00" + name }

func (m marker) outline(list items) []byte {
	outline := make([]byte, 0, len(list)*len(mark{}))
	add := func(term string) {
		mark := m.mark(term)
		outline = append(outline, mark[:]...)
	}
	for _, it := range list {
		add(it.Key)
		if it.SchemaRef != "" {
			add(schemaTerm(it.SchemaRef))
		}
	}
	return outline
}

// mentions returns a test that is true of each bundle that has one of the
// terms, and of very few others.
func mentions(snap *state.Snapshot, terms iter.Seq[string]) func(*state.Bundle) bool {
	m, wanted := newMarker(snap), map[mark]bool{}
	for term := range terms {
		wanted[m.mark(term)] = true
	}
	return func(b *state.Bundle) bool {
		for one := range slices.Chunk(b.KeyIndex, len(mark{})) {
			if len(one) == len(mark{}) && wanted[mark(one)] {
				return true
			}
		}
		return false
	}
}

func only(term string) iter.Seq[string] { return slices.Values([]string{term}) }

// search opens the bundles that keep accepts, and returns them in scope order.
func (s *Service) search(snap *state.Snapshot, keep func(*state.Bundle) bool) (found []*layer, err error) {
	for b := range snap.Bundles() {
		if !keep(b) {
			continue
		}
		l, err := s.layerOf(snap, b)
		if err != nil {
			return nil, err
		}
		found = append(found, l)
	}
	slices.SortFunc(found, func(a, b *layer) int { return strings.Compare(a.id, b.id) })
	return found, nil
}
