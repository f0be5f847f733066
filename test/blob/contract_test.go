package blob_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/keywell-project/keywell/internal/external/blob"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const partSize = 8 << 20

func read(t *testing.T, store blob.Store, name string) []byte {
	t.Helper()
	content, size, err := store.Get(t.Context(), name)
	if err != nil {
		t.Fatal(err)
	}
	defer content.Close()
	data := Must(io.ReadAll(content))
	if int64(len(data)) != size {
		t.Errorf("%s has %d bytes and the size %d", name, len(data), size)
	}
	return data
}

func wantNames(t *testing.T, store blob.Store, prefix string, want ...string) {
	t.Helper()
	if got := Must(store.List(t.Context(), prefix)); !slices.Equal(got, want) {
		t.Errorf("the store has %q, want %q", got, want)
	}
}

// writing returns a fill that writes data, and then ends with err.
func writing(data []byte, err error) func(io.Writer) error {
	return func(w io.Writer) error {
		if _, err := w.Write(data); err != nil {
			return err
		}
		return err
	}
}

// testContract needs an empty store.
func testContract(t *testing.T, where string) {
	store := Must(blob.Open(t.Context(), where))
	wantNames(t, store, "")
	large := make([]byte, 2*partSize+1)
	rand.Read(large)

	t.Run("Add never overwrites", func(t *testing.T) {
		// An archive's names have the node's name, escaped as in a query.
		const name = "add-a+b%2Fc.json"
		for _, content := range []string{"first", "second"} {
			WantCode(t, store.Add(t.Context(), name, "application/json", []byte(content)), "")
		}
		wantNames(t, store, "", name)
		if got := read(t, store, name); string(got) != "first" {
			t.Errorf("the object has %q", got)
		}
	})
	t.Run("Put takes any size", func(t *testing.T) {
		for _, size := range []int{0, 1, partSize, len(large)} {
			WantCode(t, store.Put(t.Context(), "put", writing(large[:size], nil)), "")
			if got := read(t, store, "put"); !bytes.Equal(got, large[:size]) {
				t.Errorf("%d bytes came back as %d, or as others", size, len(got))
			}
		}
		wantNames(t, store, "put", "put")
	})
	t.Run("a failed Put changes nothing", func(t *testing.T) {
		WantCode(t, store.Put(t.Context(), "failed-old", writing([]byte("old"), nil)), "")
		for _, size := range []int{1, partSize + 1} {
			for name, failure := range map[string]error{"failed-old": io.ErrUnexpectedEOF, "failed-new": io.EOF} {
				if err := store.Put(t.Context(), name, writing(large[:size], failure)); !errors.Is(err, failure) {
					t.Errorf("got %v, want %v", err, failure)
				}
			}
		}
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		err := store.Put(ctx, "failed-cancelled", func(w io.Writer) error {
			_, err := w.Write(large[:partSize+1])
			cancel()
			return errors.Join(err, ctx.Err())
		})
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		wantNames(t, store, "failed", "failed-old")
		if got := read(t, store, "failed-old"); string(got) != "old" {
			t.Errorf("the object has %d bytes", len(got))
		}
	})
	t.Run("Delete removes one object", func(t *testing.T) {
		for _, name := range []string{"delete-1", "delete-12"} {
			WantCode(t, store.Add(t.Context(), name, "text/plain", []byte(name)), "")
		}
		WantCode(t, store.Delete(t.Context(), "delete-1"), "")
		wantNames(t, store, "delete", "delete-12")
		if _, _, err := store.Get(t.Context(), "delete-1"); err == nil {
			t.Error("a deleted object can be read")
		}
	})
	t.Run("List has more than a page", func(t *testing.T) {
		names := make([]string, 1001)
		for i := range slices.Backward(names) {
			names[i] = fmt.Sprintf("list-%04d", i)
			WantCode(t, store.Add(t.Context(), names[i], "text/plain", []byte("x")), "")
		}
		wantNames(t, store, "list-", names...)
	})
}

func TestADirectoryKeepsTheContract(t *testing.T) {
	testContract(t, filepath.Join(t.TempDir(), "new"))
}

func TestADirectoryHasPlainFilesAndDropsItsDrafts(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"keywell-1.backup", ".keywell-2.backup.123", ".other"} {
		WantCode(t, os.WriteFile(filepath.Join(dir, name), []byte(name), 0o600), "")
	}
	store := Must(blob.Open(t.Context(), "file://"+dir))
	wantNames(t, store, "", "keywell-1.backup")
	WantJSON(t, string(read(t, store, "keywell-1.backup")), `"keywell-1.backup"`)
	store.DeleteDrafts("keywell-")
	var left []string
	for _, entry := range Must(os.ReadDir(dir)) {
		left = append(left, entry.Name())
	}
	WantJSON(t, left, `[".other","keywell-1.backup"]`)
}
