package seal

import (
	"bytes"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tink-crypto/tink-go/v2/aead/subtle"
)

// The sealed form is this header, a key version byte, a 12-byte random nonce,
// then the ciphertext and its tag.
const header = "RVS1\x01"

const keySize = 32

// ErrBroken says that sealed data was altered, or belongs to another key or
// another place.
var ErrBroken = errors.New("sealed data does not open: it was altered, moved, or sealed under another key")

// Key seals under its active version and opens under any of them. It is
// immutable, and prints as <redacted>.
type Key struct {
	active   byte
	versions map[byte]keyVersion
}

type keyVersion struct {
	material []byte
	aead     *subtle.AESGCMSIV
}

// NewKey returns a Key of one version, from 32 bytes.
func NewKey(material []byte) (*Key, error) {
	k := new(Key)
	return k, k.add(0, material)
}

func (k *Key) add(version byte, material []byte) error {
	if len(material) != keySize {
		return fmt.Errorf("a key has %d bytes, not %d", len(material), keySize)
	}
	aead, err := subtle.NewAESGCMSIV(material)
	if err != nil {
		return err
	}
	if k.versions == nil {
		k.versions = map[byte]keyVersion{}
	}
	k.versions[version] = keyVersion{material, aead}
	return nil
}

// Place is the associated data of something sealed: it opens only in the
// place that it was sealed for.
type Place []byte

// At names a place by a kind, its owner's names, and a number such as a version.
func At(kind string, number int64, names ...string) Place {
	place := append(make(Place, 0, 96), kind...)
	place = binary.BigEndian.AppendUint64(append(place, 0), uint64(number))
	for _, name := range names {
		place = append(binary.AppendUvarint(place, uint64(len(name))), name...)
	}
	return place
}

// Seal encrypts plain for a place.
func (k *Key) Seal(plain []byte, place Place) []byte {
	ciphertext, err := k.versions[k.active].aead.Encrypt(plain, place)
	if err != nil {
		// Encrypt refuses only gigabytes, which the limits keep out.
		panic(err)
	}
	return slices.Concat(k.Prefix(), ciphertext)
}

// Open decrypts what Seal made for the same place.
func (k *Key) Open(sealed []byte, place Place) ([]byte, error) {
	rest, found := bytes.CutPrefix(sealed, []byte(header))
	if !found || len(rest) == 0 {
		return nil, ErrBroken
	}
	version, found := k.versions[rest[0]]
	if !found {
		return nil, ErrBroken
	}
	plain, err := version.aead.Decrypt(rest[1:], place)
	if err != nil {
		return nil, ErrBroken
	}
	return plain, nil
}

// Has reports whether the key has the version that something was sealed under.
func (k *Key) Has(sealed []byte) bool {
	return len(sealed) > len(header) && k.versions[sealed[len(header)]].aead != nil
}

// Prefix returns the bytes that start all that Seal makes, and nothing that was
// sealed under another version.
func (k *Key) Prefix() []byte { return append([]byte(header), k.active) }

// Reseal returns what was sealed under any version, sealed under the active one.
func (k *Key) Reseal(sealed []byte, place Place) ([]byte, error) {
	plain, err := k.Open(sealed, place)
	if err != nil {
		return nil, err
	}
	return k.Seal(plain, place), nil
}

// Derive returns 32 bytes for another algorithm, such as a MAC. They depend on
// the active version and on purpose.
func (k *Key) Derive(purpose string) []byte {
	derived, err := hkdf.Expand(sha256.New, k.versions[k.active].material, purpose, keySize)
	if err != nil {
		panic(err) // only for a length that SHA-256 cannot give
	}
	return derived
}

// Format prints <redacted> for every verb.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "<redacted>") }
