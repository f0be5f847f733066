//go:build integration

package backup_test

import (
	"context"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// Its database was away, and comes back as a restore.
func TestARunningNodeReloadsARestoredDatabase(t *testing.T) {
	db := daemontest.Postgres(t)
	s := Start(t, On(db.NewDatabase()))
	s.Set("global", `{"k":"restored"}`)
	file := take(t, s)
	s.Set("global", `{"k":"undone"}`)
	live := s.Live(api.Query{})

	db.Exec("DROP DATABASE keywell1 WITH (FORCE)")
	db.Exec("CREATE DATABASE keywell1")
	target := s.Settings
	target.DataDir = t.TempDir()
	WantCode(t, Refusal(server.Restore(t.Context(), target, asFile(file), false)), "")
	Eventually(t, "the program has the restored value", func() bool { return Must(client.Get[string](live.Snapshot(), "k")) == "restored" })
}

func TestARestoreThatWasInterruptedBesideARunningNodeCanBeRepeated(t *testing.T) {
	db, hook := daemontest.Postgres(t), NewHook(t, "ops")
	s := Start(t, On(db.NewDatabase()), hook.Add)
	s.Put("db", `{"v":1}`)
	file := take(t, s)

	db.Exec("DROP DATABASE keywell1 WITH (FORCE)")
	db.Exec("CREATE DATABASE keywell1")
	s.WithDatabase(func(empty *store.DB) {
		// An interrupted restore leaves the schema.
		WantCode(t, empty.Migrate(t.Context()), "")
		WantCode(t, empty.Write(t.Context(), func(_ context.Context, tx *store.Tx) error {
			tx.SaveSink(store.Sink{Name: "ops"})
			return nil
		}), api.CodeUnavailable, "empty")
	})
	WantJSON(t, s.CountRows("sinks", "leases"), `[0,0]`)

	// A row that got there all the same is no obstacle.
	conn := Must(pgx.Connect(t.Context(), s.Settings.Database))
	defer conn.Close(t.Context())
	Must(conn.Exec(t.Context(),
		`INSERT INTO sinks (name, generation, revision, place, failing_since, error) VALUES ('ops', 0, 0, 0, 0, '')`))
	target := s.Settings
	target.DataDir = t.TempDir()
	WantCode(t, Refusal(server.Restore(t.Context(), target, asFile(file), false)), "")
	Eventually(t, "the node takes writes", func() bool {
		return Refusal(s.Admin.PutSecret(t.Context(), api.PutSecret{Path: "later", Values: api.Values(`{"v":1}`)})) == nil
	})
}

func TestABackupCrossesToPostgreSQLAndBackWhole(t *testing.T) {
	restoreInTurn(t, daemontest.Postgres(t).URL, "")
}

func TestABackupOfPostgreSQLUnderWritesIsOfOneRevision(t *testing.T) {
	backUpUnderWrites(t, daemontest.Postgres(t).URL)
}

func TestARestoreRefusesAPostgreSQLThatIsNotEmpty(t *testing.T) {
	restoreOverData(t, daemontest.Postgres(t).URL)
}
