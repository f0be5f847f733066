package maintenance_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/backup"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// nodes returns s and, on PostgreSQL, another beside it.
func nodes(s *Server) []*Server {
	if s.Settings.Database == "" {
		return []*Server{s}
	}
	return []*Server{s, s.Join()}
}

func fill(s *Server) {
	s.PutMany("many", 500, "")
	for i := range 60 {
		s.Set(fmt.Sprintf("tenant=default,service=s%d", i%2), fmt.Sprintf(`{"k":%d,"p":"kvref://self/many/7"}`, i))
	}
}

// use reads old data and writes new, and every call must succeed.
func use(t *testing.T, s *Server, i int) {
	ctx, path, fresh := t.Context(), fmt.Sprint("many/", i%500), rand.Text()
	err := errors.Join(
		Refusal(s.Admin.GetSecret(ctx, api.SecretVersion{Path: path, Version: new(1)})),
		Refusal(s.Admin.PutSecret(ctx, api.PutSecret{Path: path, Values: api.Values(`{"v":1}`), MaxVersions: new(1000)})),
		Refusal(s.Admin.GetSecret(ctx, api.SecretVersion{Path: path})),
		Refusal(s.Admin.PutSecret(client.WithIdempotencyKey(ctx, fresh), api.PutSecret{Path: fresh, Values: api.Values(`{"v":1}`)})),
		Refusal(s.Admin.GetBundle(ctx, "tenant=default,service=s0", i%30+1)),
		Refusal(s.Admin.BundleHistory(ctx, "tenant=default,service=s1", client.Page{Limit: 5})),
		Refusal(s.Admin.RollbackBundle(ctx, api.RollbackBundle{BundleID: "tenant=default,service=s1", TargetVersion: i%30 + 1},
			client.WriteOptions{})),
		Refusal(s.Admin.Resolve(ctx, api.Query{Service: "s1"}, client.ResolveOptions{Secrets: true})),
	)
	if err != nil {
		t.Error(err)
	}
}

func keepUsing(t *testing.T, all []*Server) (stop func()) {
	var stopped atomic.Bool
	var users sync.WaitGroup
	for user := range 2 {
		users.Go(func() {
			for i := user * 250; !stopped.Load(); i++ {
				use(t, all[user%len(all)], i)
			}
		})
	}
	return func() { stopped.Store(true); users.Wait() }
}

// sealedRows returns the tenant's sealed data, each with its table.
func sealedRows(t *testing.T, s *Server) map[string]string {
	rows := map[string]string{}
	s.WithDatabase(func(db *store.DB) {
		for table, columns := range map[string][]string{
			"secret_versions": {"sealed"}, "bundle_versions": {"sealed_keys", "sealed_items"}, "receipts": {"sealed"},
		} {
			WantCode(t, db.Dump(t.Context(), store.Table{Name: table, Columns: columns}, func(values []any) error {
				for _, sealed := range values {
					rows[string(sealed.([]byte))] = table
				}
				return nil
			}), "")
		}
	})
	return rows
}

func keyVersion(sealed string) int { return int(sealed[5]) }

// wantAllUnder checks that the tenant has one key, which seals all of its rows.
func wantAllUnder(t *testing.T, s *Server, version int) {
	s.WithDatabase(func(db *store.DB) {
		if keys := Must(db.Keys(t.Context(), seal.TenantOwner("default"))); len(keys) != 1 || keys[0].Version != version {
			t.Errorf("the keys are %+v", keys)
		}
	})
	for sealed, table := range sealedRows(t, s) {
		if keyVersion(sealed) != version {
			t.Fatalf("a row of %s is under version %d", table, keyVersion(sealed))
		}
	}
}

func awaitRotation(t *testing.T, s *Server) {
	Eventually(t, "the rotation is over", func() bool { return !Must(s.Admin.KeyStatus(t.Context(), "default")).Rotating })
}

func TestADataKeyRotatesWhileEveryCallSucceeds(t *testing.T) {
	s := Start(t)
	fill(s)
	stop := keepUsing(t, nodes(s))
	defer stop()
	for range 2 {
		Must(s.Admin.RotateKey(t.Context(), api.RotateKey{Tenant: "default"}))
		awaitRotation(t, s)
	}
	stop()
	wantAllUnder(t, s, 3)
}

// A rotation that took in later writes would not end while they keep coming.
func TestARotationLeavesAloneWhatIsWrittenAfterItBegan(t *testing.T) {
	var clock Clock
	s := Start(t, func(s *server.Settings) { s.Now = clock.Now })
	write := func(name string) {
		put := api.PutSecret{Path: name, Values: api.Values(`{"v":1}`)}
		Must(s.Admin.PutSecret(client.WithIdempotencyKey(t.Context(), name), put))
		for _, service := range []string{"busy", name} {
			s.Set("tenant=default,service="+service, fmt.Sprintf(`{"k":%q}`, name))
		}
	}
	write("earlier")
	s.HoldTimers()
	Must(s.Admin.RotateKey(t.Context(), api.RotateKey{Tenant: "default"}))
	clock.Skip(time.Second)
	write("later")
	before := sealedRows(t, s)
	s.ReleaseTimers()
	awaitRotation(t, s)
	wantAllUnder(t, s, 2)

	after, untouched := sealedRows(t, s), map[string]int{}
	for sealed, table := range before {
		if after[sealed] != "" {
			untouched[table]++
		}
	}
	if want := map[string]int{"secret_versions": 1, "receipts": 1, "bundle_versions": 4}; !maps.Equal(untouched, want) {
		t.Errorf("it left %v alone, want %v", untouched, want)
	}
}

func TestARotationResumesAfterARestartAndIsNotBegunTwice(t *testing.T) {
	s := Start(t)
	fill(s)
	s.HoldTimers()
	for range 2 {
		status := Must(s.Admin.RotateKey(t.Context(), api.RotateKey{Tenant: "default"}))
		WantJSON(t, []any{status.Version, status.Rotating, status.Done, status.Total}, `[2,true,0,560]`)
	}
	use(t, s, 0)
	s.ReleaseTimers()
	Eventually(t, "some is done", func() bool {
		status := Must(s.Admin.KeyStatus(t.Context(), "default"))
		return status.Done > 0 || !status.Rotating
	})
	s.Restart()
	awaitRotation(t, s)
	wantAllUnder(t, s, 2)
	use(t, s, 1)
}

func TestTheRootKeyRotatesWhileServingAndABackupNamesItsKey(t *testing.T) {
	file, fresh := filepath.Join(t.TempDir(), "root.key"), seal.NewRootText()
	s := Start(t, func(s *server.Settings) { s.RootKeyFile = file })
	old := s.Settings.RootKey
	WantCode(t, os.WriteFile(file, []byte(old), 0o600), "")
	fill(s)
	all := nodes(s)
	take := func() backup.File {
		var content bytes.Buffer
		WantCode(t, s.Admin.Backup(t.Context(), &content), "")
		return backup.File{Content: bytes.NewReader(content.Bytes()), Size: int64(content.Len())}
	}
	before, oldID := take(), Must(s.Admin.KeyStatus(t.Context(), "")).RootKey
	WantCode(t, Refusal(s.Admin.RotateKey(t.Context(), api.RotateKey{Root: true})), api.CodeConflict, "in use already")

	stop := keepUsing(t, all)
	defer stop()
	WantCode(t, os.WriteFile(file, []byte(fresh+"\n"+old+"\n"), 0o600), "")
	newID := Must(s.Admin.RotateKey(t.Context(), api.RotateKey{Root: true})).RootKey
	all[len(all)-1].Tenant("made-after", "")
	stop()

	WantCode(t, os.WriteFile(file, []byte(fresh), 0o600), "")
	s.Settings.RootKey = fresh
	s.Restart()
	use(t, s, 0)
	WantJSON(t, Must(server.Verify(t.Context(), s.Settings, take())).RootKey, `"`+newID+`"`)
	if _, err := server.Verify(t.Context(), s.Settings, before); err == nil || !strings.Contains(err.Error(), "needs the key "+oldID) {
		t.Errorf("got %v", err)
	}
	s.Stop()
	s.Settings.RootKey, s.Settings.RootKeyFile = old, ""
	if _, err := server.Start(t.Context(), s.Settings); err == nil || !strings.Contains(err.Error(), "does not match") {
		t.Errorf("the old key gave %v", err)
	}
}
