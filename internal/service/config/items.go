package config

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/klauspost/compress/s2"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/compact"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
)

// item is an item as it is stored.
type item struct {
	api.Item
	// Changed is the revision of its last change, which breaks ties in rank.
	Changed int64 `json:"changed"`
}

// items is the content of a bundle version, in key order. Once stored or
// cached it is not modified.
type items []item

func (list items) find(key string) *item {
	i, found := slices.BinarySearchFunc(list, key, func(it item, key string) int { return strings.Compare(it.Key, key) })
	if !found {
		return nil
	}
	return &list[i]
}

func (list items) keys() map[string]bool {
	keys := make(map[string]bool, len(list))
	for _, it := range list {
		keys[it.Key] = true
	}
	return keys
}

func (list items) sort() {
	slices.SortFunc(list, func(a, b item) int { return strings.Compare(a.Key, b.Key) })
}

// size estimates the memory that the items take.
func (list items) size() int {
	size := 128
	for _, it := range list {
		size += 192 + len(it.Key) + len(it.Value) + len(it.Metadata)
		if it.RevertsTo != nil {
			size += 160 + len(it.RevertsTo.Value)
		}
	}
	return size
}

// packed returns the items in few allocations, and without the room that decoding has left.
func (list items) packed() items {
	list = slices.Clone(list)
	texts, values := make([]*string, 0, 2*len(list)), make([]*[]byte, len(list))
	for i := range list {
		texts, values[i] = append(texts, &list[i].Key, (*string)(&list[i].Type)), (*[]byte)(&list[i].Value)
	}
	compact.Strings(texts...)
	compact.Bytes(values...)
	return list
}

// content returns bytes that are equal for equal items, or nil for no bundle.
func (list items) content(exists bool) []byte {
	if !exists {
		return nil
	}
	content := []byte{}
	for _, it := range list {
		content = fmt.Appendf(content, "%s\n%s\n%s\n%s\n%s\n%s\n%d\n", it.Key, it.Type, it.Value, it.Metadata, it.SchemaRef, it.TTL,
			it.ExpiresAt.UnixMicro())
	}
	return content
}

// sameValue reports whether two items, which may be nil, are alike to every rule.
func sameValue(a, b *api.Item) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Type == b.Type && bytes.Equal(a.Value, b.Value) && a.SchemaRef == b.SchemaRef
}

func same(a, b api.Item) bool {
	return sameValue(&a, &b) && bytes.Equal(a.Metadata, b.Metadata) && a.TTL == b.TTL && a.ExpiresAt.Equal(b.ExpiresAt) &&
		sameValue(a.RevertsTo, b.RevertsTo)
}

// diff returns the changes that turn before into after, in key order.
func diff(before, after items) []api.Change {
	changes := []api.Change{}
	for _, it := range before {
		if after.find(it.Key) == nil {
			changes = append(changes, api.Change{Key: it.Key, Before: &it.Item})
		}
	}
	for _, it := range after {
		if old := before.find(it.Key); old == nil {
			changes = append(changes, api.Change{Key: it.Key, After: &it.Item})
		} else if !same(old.Item, it.Item) {
			changes = append(changes, api.Change{Key: it.Key, Before: &old.Item, After: &it.Item})
		}
	}
	slices.SortFunc(changes, func(a, b api.Change) int { return strings.Compare(a.Key, b.Key) })
	return changes
}

// The two sealed parts of a bundle version.
const (
	partItems       = "bundle items"
	partChangedKeys = "bundle keys"
)

func partPlace(part string, v api.BundleVersion) seal.Place {
	return seal.At(part, int64(v.Version), v.BundleID, v.ETag)
}

// Reseal seals anew some versions of a tenant's bundles that are under an old
// key, from a cursor on. It returns how many, and the next cursor.
func Reseal(
	ctx context.Context, tx *store.Tx, key *seal.Key, tenant, scope string, version int,
) (count int, nextScope string, nextVersion int, err error) {
	versions, err := tx.BundleVersionsOf(ctx, tenant, key.Prefix(), scope, version, 50)
	for _, v := range versions {
		var itemsErr, keysErr error
		v.Sealed, itemsErr = key.Reseal(v.Sealed, partPlace(partItems, v.BundleVersion.BundleVersion))
		v.SealedKeys, keysErr = key.Reseal(v.SealedKeys, partPlace(partChangedKeys, v.BundleVersion.BundleVersion))
		if itemsErr != nil || keysErr != nil {
			return 0, "", 0, api.Errorf(api.CodeInternal, "version %d of the bundle %s does not open", v.Version, v.BundleID)
		}
		tx.ResealBundleVersion(v)
		nextScope, nextVersion = v.BundleID, v.Version
	}
	return len(versions), nextScope, nextVersion, err
}

// compressedMark is the first byte of a part that is an S2 block of JSON, and not JSON itself.
const compressedMark = 0x01

// sealPart compresses where that helps, for every node holds every current bundle as it is sealed.
func sealPart(key *seal.Key, part string, v api.BundleVersion, content any) ([]byte, error) {
	plain, err := json.Marshal(content)
	if err != nil {
		return nil, err
	}
	if block := s2.Encode(nil, plain); 1+len(block) < len(plain) {
		plain = append([]byte{compressedMark}, block...)
	}
	return key.Seal(plain, partPlace(part, v)), nil
}

func openPart(key *seal.Key, part string, v *store.BundleVersion, content any) error {
	plain, err := key.Open(v.Sealed, partPlace(part, v.BundleVersion))
	if block, compressed := bytes.CutPrefix(plain, []byte{compressedMark}); compressed {
		plain, err = s2.Decode(nil, block)
	}
	if err == nil {
		err = json.Unmarshal(plain, content)
	}
	if err != nil {
		return fmt.Errorf("version %d of the bundle %s: %w", v.Version, v.BundleID, err)
	}
	return nil
}

// open returns the items of a version, and none for nil.
func (s *Service) open(key *seal.Key, v *store.BundleVersion) (items, error) {
	if v == nil {
		return nil, nil
	}
	list, found := s.opened.Get(v.ETag)
	if found {
		return list, nil
	}
	if err := openPart(key, partItems, v, &list); err != nil {
		return nil, err
	}
	list = list.packed()
	s.opened.Set(v.ETag, list)
	return list, nil
}
