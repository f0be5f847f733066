package seal

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"unicode"

	"github.com/keywell-project/keywell/internal/core/store"
)

// The owners of the cluster's keys.
const (
	// OwnerShared seals shared bundles, tokens and the change log.
	OwnerShared = "cluster/shared"
	// OwnerAudit keys the audit chains.
	OwnerAudit = "cluster/audit"
	// OwnerSigning is the source of the key that signs events.
	OwnerSigning = "cluster/signing"
)

// TenantOwner is the owner of a tenant's data key.
func TenantOwner(tenant string) string { return "tenant/" + tenant }

// ErrWrongRoot says that the root key is not the one that wrapped the keys.
var ErrWrongRoot = errors.New("the root key does not match the data")

// Root is the root key or, around a rotation, several. It wraps under the first
// and unwraps under any.
type Root struct {
	// Source, if set, gives the keys' text anew for [Root.Reload].
	Source func() (string, error)

	keys      atomic.Pointer[[]*Key]
	reloading sync.Mutex
}

// NewRootText returns a new root key in the form that ParseRoot reads.
func NewRootText() string { return base64.StdEncoding.EncodeToString(random()) }

// RootWords splits the text of root keys at commas and white space.
func RootWords(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == ',' || unicode.IsSpace(r) })
}

// ParseRoot reads one or more keys, each of 32 bytes in base64.
func ParseRoot(text string) (*Root, error) {
	var keys []*Key
	for _, word := range RootWords(text) {
		material, err := base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/", "=", "").Replace(word))
		key := &Key{active: 1}
		if err == nil {
			err = key.add(1, material)
		}
		if err != nil {
			keys = nil
			break
		}
		keys = append(keys, key)
	}
	if keys == nil {
		return nil, errors.New("the root key must be 32 bytes in base64, as `keywell keygen` prints")
	}
	return rootOf(keys...), nil
}

func rootOf(keys ...*Key) *Root {
	root := new(Root)
	root.keys.Store(&keys)
	return root
}

func (r *Root) all() []*Key { return *r.keys.Load() }

const idSize = 8

func idOf(key *Key) []byte { return key.Derive("root key id")[:idSize] }

// ID names the first key, and tells nothing of it.
func (r *Root) ID() string { return hex.EncodeToString(idOf(r.all()[0])) }

// Reload reads the source again. Keys that it no longer has stay, behind the
// others, so that taking one away too early stops no running node.
func (r *Root) Reload() error {
	if r.Source == nil {
		return nil
	}
	r.reloading.Lock()
	defer r.reloading.Unlock()
	text, err := r.Source()
	if err != nil {
		return err
	}
	fresh, err := ParseRoot(text)
	if err != nil {
		return err
	}
	keys := fresh.all()
	for _, old := range r.all() {
		if !slices.ContainsFunc(keys, func(key *Key) bool { return slices.Equal(idOf(key), idOf(old)) }) {
			keys = append(keys, old)
		}
	}
	r.keys.Store(&keys)
	return nil
}

// open returns what one of the keys sealed, and that key.
func (r *Root) open(sealed []byte, place Place) ([]byte, *Key, error) {
	for again := true; ; again = false {
		for _, key := range r.all() {
			if plain, err := key.Open(sealed, place); err == nil {
				return plain, key, nil
			}
		}
		// Another node may have rotated to a key that was added since the start.
		if !again {
			return nil, nil, ErrWrongRoot
		}
		if err := r.Reload(); err != nil {
			return nil, nil, ErrWrongRoot
		}
	}
}

func keyPlace(k store.Key) Place { return At("key", int64(k.Version), k.Owner) }

// InUse returns the one key that the database's keys are wrapped under. New
// ones must be too, whichever this node has first.
func (r *Root) InUse(ctx context.Context, from store.Reader) (*Root, error) {
	shared, err := from.Keys(ctx, OwnerShared)
	if err != nil || len(shared) == 0 {
		return r, err
	}
	_, key, err := r.open(shared[0].Wrapped, keyPlace(shared[0]))
	return rootOf(key), err
}

// NewKey makes a version of an owner's key.
func (r *Root) NewKey(owner string, version int) store.Key {
	k := store.Key{Owner: owner, Version: version, Active: true}
	k.Wrapped = r.all()[0].Seal(random(), keyPlace(k))
	return k
}

// Rewrap returns a key wrapped under the first root key.
func (r *Root) Rewrap(k store.Key) (store.Key, error) {
	material, _, err := r.open(k.Wrapped, keyPlace(k))
	if err == nil {
		k.Wrapped = r.all()[0].Seal(material, keyPlace(k))
	}
	return k, err
}

// Load reads and opens an owner's key.
func (r *Root) Load(ctx context.Context, from store.Reader, owner string) (*Key, error) {
	versions, err := from.Keys(ctx, owner)
	if err != nil {
		return nil, err
	}
	return r.Unwrap(versions...)
}

// Unwrap opens the versions of one owner's key.
func (r *Root) Unwrap(versions ...store.Key) (*Key, error) {
	key, hasActive := &Key{}, false
	for _, v := range versions {
		material, _, err := r.open(v.Wrapped, keyPlace(v))
		if err != nil {
			return nil, err
		}
		if err := key.add(byte(v.Version), material); err != nil {
			return nil, fmt.Errorf("key %s: %w", v.Owner, err)
		}
		if v.Active {
			key.active, hasActive = byte(v.Version), true
		}
	}
	if !hasActive {
		return nil, errors.New("a key is missing from the database")
	}
	return key, nil
}

// Format prints <redacted> for every verb.
func (*Root) Format(f fmt.State, verb rune) { Key{}.Format(f, verb) }

func random() []byte {
	material := make([]byte, keySize)
	rand.Read(material)
	return material
}
