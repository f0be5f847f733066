//go:build integration

package e2e_test

import (
	"context"
	"database/sql"
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/secret"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
	"github.com/keywell-project/keywell/internal/testkit/vaulttest"
)

// failDatabase makes the node's writes fail, and returns the way back.
func failDatabase(t *testing.T, s *Server, wire *daemontest.Wire) (mend func()) {
	if wire != nil {
		wire.Cut()
		return func() {
			Eventually(t, "the node is read-only", func() bool { return s.Metric("keywell_read_only") == 1 })
			wire.Mend()
			Eventually(t, "the node has recovered", func() bool { return s.Metric("keywell_read_only") == 0 })
		}
	}
	// SQLite cannot be unplugged, so its table of timers stops taking writes.
	run := func(statements string) {
		db := Must(sql.Open("sqlite", "file:"+filepath.Join(s.Settings.DataDir, "keywell.db")+"?_pragma=busy_timeout(10000)"))
		defer db.Close()
		Must(db.ExecContext(context.Background(), statements))
	}
	var drop string
	for _, operation := range []string{"INSERT", "UPDATE", "DELETE"} {
		run(fmt.Sprintf("CREATE TRIGGER fail_%s BEFORE %[1]s ON timers BEGIN SELECT RAISE(ABORT, 'disk failure'); END", operation))
		drop += "DROP TRIGGER fail_" + operation + ";"
	}
	return func() { run(drop) }
}

// The steps of a put are intent, set and completion; those of a removal are the
// timer, the remove and the timer's end. A fault before and after each call of
// the vault lies between each two of them.
func TestNoFaultInAllocationOrRemovalOrphansOrLosesAnything(t *testing.T) {
	binary := Build(t)
	for _, database := range []string{"SQLite", "PostgreSQL"} {
		t.Run(database, func(t *testing.T) {
			t.Parallel()
			corp := vaulttest.Fake(t, "corp")
			var wire *daemontest.Wire
			s := Spawn(t, binary, func(s *server.Settings) {
				s.Vaults, s.Timers = []secret.VaultSettings{{Settings: corp.Settings}}, secret.Delays{
					AllocationAudit: time.Second, RemovalGrace: 50 * time.Millisecond,
				}
				if database == "PostgreSQL" {
					wire = daemontest.NewWire(t, daemontest.Postgres(t).Addr)
					s.Database = daemontest.PostgresURL("postgres", wire.Addr)
				}
			})
			acknowledged := map[string]string{}
			put := func(path, value string) error {
				err := Refusal(s.Admin.PutSecret(t.Context(), api.PutSecret{
					Path: path, Values: api.Values(`{"v":"` + value + `"}`), Vault: "corp", MaxVersions: new(1),
				}))
				if err == nil {
					acknowledged[path] = value
				}
				return err
			}
			mustPut := func(path, value string) {
				Eventually(t, "a put succeeds", func() bool { return put(path, value) == nil })
			}

			mend := failDatabase(t, s, wire)
			if put("no-intent", "lost") == nil || len(corp.Entries()) > 0 {
				t.Errorf("without an intent the vault has %q", corp.Entries())
			}
			mend()
			for _, step := range []string{"before set", "after set", "before remove", "after remove"} {
				for _, fault := range []string{"kill", "vault", "database"} {
					path := strings.ReplaceAll(fault+" "+step, " ", "-")
					mustPut(path, "first")
					struck := strike(t, s, corp, wire, step, fault, corp.Entries())
					if strings.HasSuffix(step, "remove") {
						_ = put(path, "second") // which prunes the first, and may be cut off by the fault
						acknowledged[path] = "second"
					} else if put(path, "second") == nil {
						t.Errorf("%s: the put succeeded", path)
					}
					(<-struck)()
					corp.Intercept(nil)
					awaitAgreement(t, s, corp)
				}
			}
			s.Restart()
			for path, value := range acknowledged {
				WantJSON(t, Must(s.Admin.GetSecret(t.Context(), api.SecretVersion{Path: path})).Values, `{"v":"`+value+`"}`)
			}
			WantJSON(t, len(corp.Entries()), `12`)
		})
	}
}

// strike arms a fault for the next set, or the next removal of one of live. The
// channel gives its repair.
func strike(t *testing.T, s *Server, corp *vaulttest.FakeVault, wire *daemontest.Wire, step, fault string, live []string) <-chan func() {
	when, operation, _ := strings.Cut(step, " ")
	struck := make(chan func(), 1)
	var once sync.Once
	corp.Intercept(func(op, entry string, proceed func()) (status int) {
		if op != operation || op == "remove" && !slices.Contains(live, entry) {
			return 0
		}
		once.Do(func() {
			if when == "after" {
				proceed()
			}
			status = http.StatusForbidden
			switch fault {
			case "kill":
				s.Process.Kill()
				struck <- func() { s.Kill(); s.Restart() }
			case "database":
				if when == "after" {
					status = 0
				}
				struck <- failDatabase(t, s, wire)
			default:
				struck <- func() {}
			}
		})
		return status
	})
	return struck
}

// awaitAgreement returns once the vault holds exactly the live versions.
func awaitAgreement(t *testing.T, s *Server, corp *vaulttest.FakeVault) {
	s.WithDatabase(func(db *store.DB) {
		Eventually(t, "the vault and the database agree", func() bool {
			var live []string
			for _, kept := range Must(db.KeptEntries(t.Context())) {
				live = append(live, kept.Entry)
			}
			unsettled := slices.ContainsFunc(Must(db.Timers(t.Context(), "", "", false, 1000)),
				func(t store.Timer) bool { return t.Data == "" })
			return !unsettled && slices.Equal(slices.Sorted(slices.Values(live)), corp.Entries())
		})
	})
}
