package state_test

import (
	"bytes"
	"encoding/gob"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
)

// A node that lost the nonce would take its own revision for one that the database had lost.
func TestACheckpointInTheReleasedFormatLosesNoField(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	type head struct {
		History        string
		Revision, Mark int64
	}
	type bundle struct {
		BundleVersion   struct{ BundleID string }
		Author          string
		Outline, Sealed []byte
	}
	var released struct {
		Stamp struct {
			Rows, Head head
			At         time.Time
		}
		Rows struct {
			Head    head
			Keys    []store.Key
			Bundles []bundle
		}
	}
	root, err := seal.ParseRoot(seal.NewRootText())
	check(err)
	released.Stamp.Rows, released.Stamp.Head, released.Stamp.At = head{"h", 3, 33}, head{"h", 4, 44}, time.Now()
	released.Rows.Head = released.Stamp.Head
	for _, owner := range []string{seal.OwnerShared, seal.OwnerAudit, seal.OwnerSigning} {
		released.Rows.Keys = append(released.Rows.Keys, root.NewKey(owner, 1))
	}
	released.Rows.Bundles = []bundle{{struct{ BundleID string }{"global"}, "author", []byte("index"), []byte("items")}}

	var file bytes.Buffer
	sealed, err := root.SealStream(&file, "snapshot")
	check(err)
	check(gob.NewEncoder(sealed).Encode(released))
	check(sealed.Close())
	dir := t.TempDir()
	check(os.WriteFile(filepath.Join(dir, "snapshot"), file.Bytes(), 0o600))

	// Without tables, the database fails every query.
	db, err := store.Open(store.Settings{Path: filepath.Join(dir, "empty.db")})
	check(err)
	defer db.Close()
	loaded, err := state.Load(t.Context(), state.Settings{
		DB: db, Root: root, Logger: slog.New(slog.DiscardHandler), ServeStaleFor: time.Hour, CheckpointDir: dir,
	})
	check(err)
	if got := loaded.Snapshot().Head; got != (store.Head{History: "h", Revision: 4, Nonce: 44}) {
		t.Errorf("the head is %+v", got)
	}
	got := loaded.Snapshot().Bundle(syntax.Scope{})
	if got == nil || got.Author != "author" || string(got.KeyIndex) != "index" || string(got.Sealed) != "items" {
		t.Errorf("the bundle is %+v", got)
	}
}
