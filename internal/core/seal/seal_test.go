package seal_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/internal/core/seal"
)

func newKey(t *testing.T) (*seal.Root, *seal.Key) {
	t.Helper()
	root, err := seal.ParseRoot(seal.NewRootText())
	if err != nil {
		t.Fatal(err)
	}
	key, err := root.Unwrap(root.NewKey("tenant/a", 1))
	if err != nil {
		t.Fatal(err)
	}
	return root, key
}

func TestTheSealedFormIsTheDocumentedOne(t *testing.T) {
	_, key := newKey(t)
	plain, place := []byte("hunter2"), seal.At("secret", 1, "a", "id")
	sealed := key.Seal(plain, place)
	if !bytes.HasPrefix(sealed, []byte("RVS1\x01\x01")) || len(sealed) != 6+12+len(plain)+16 || bytes.Contains(sealed, plain) {
		t.Errorf("sealed as %q", sealed)
	}
	if bytes.Equal(sealed[6:18], key.Seal(plain, place)[6:18]) {
		t.Error("the nonce was used twice")
	}
	if opened, err := key.Open(sealed, place); !bytes.Equal(opened, plain) || err != nil {
		t.Errorf("opened as %q, %v", opened, err)
	}
}

func TestAlteredOrMovedDataDoesNotOpen(t *testing.T) {
	_, key := newKey(t)
	_, other := newKey(t)
	place := seal.At("secret", 1, "a", "id")
	sealed := key.Seal([]byte("hunter2"), place)
	refuse := func(what string, key *seal.Key, sealed []byte, place seal.Place) {
		if _, err := key.Open(sealed, place); !errors.Is(err, seal.ErrBroken) {
			t.Errorf("%s: got %v", what, err)
		}
	}
	for i := range sealed {
		flipped := bytes.Clone(sealed)
		flipped[i] ^= 1
		refuse(fmt.Sprint("byte ", i, " flipped"), key, flipped, place)
		refuse(fmt.Sprint("cut at ", i), key, sealed[:i], place)
	}
	refuse("another key", other, sealed, place)
	refuse("another kind", key, sealed, seal.At("token", 1, "a", "id"))
	refuse("another version", key, sealed, seal.At("secret", 2, "a", "id"))
	refuse("another tenant", key, sealed, seal.At("secret", 1, "b", "id"))
	refuse("names split elsewhere", key, sealed, seal.At("secret", 1, "ai", "d"))
}

func TestAWrappedKeyOpensOnlyForItsOwnerAndItsRoot(t *testing.T) {
	root, _ := newKey(t)
	otherRoot, _ := newKey(t)
	wrapped := root.NewKey("tenant/a", 1)
	if _, err := otherRoot.Unwrap(wrapped); !errors.Is(err, seal.ErrWrongRoot) {
		t.Errorf("another root: %v", err)
	}
	wrapped.Owner = "tenant/b"
	if _, err := root.Unwrap(wrapped); err == nil {
		t.Error("another owner unwrapped the key")
	}
}

func TestARootKeyIs32BytesInBase64(t *testing.T) {
	if _, err := seal.ParseRoot(" " + strings.Repeat("_", 42) + "8\n"); err != nil {
		t.Errorf("the URL alphabet, unpadded: %v", err)
	}
	for _, bad := range []string{"", "c2hvcnQ=", strings.Repeat("A", 22), strings.Repeat("ab", 32), strings.Repeat("!", 43)} {
		if _, err := seal.ParseRoot(bad); err == nil {
			t.Errorf("ParseRoot(%q) succeeded", bad)
		}
	}
}

func TestKeysPrintAsRedacted(t *testing.T) {
	root, key := newKey(t)
	if got := fmt.Sprintf("%v %+v %#v %x", root, root, key, *key); got != "<redacted> <redacted> <redacted> <redacted>" {
		t.Error(got)
	}
}
