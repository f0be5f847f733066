package cli_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func migratedFrom(version int) string {
	return fmt.Sprintf("^Migrated the schema from version %d to %d.$", version, store.SchemaVersion)
}

func TestMigrateSchemaPreparesPostgreSQLWithoutAKey(t *testing.T) {
	t.Parallel()
	postgres := daemontest.Postgres(t)
	u := newUser(t, "KEYWELL_DATABASE="+postgres.URL)
	wantMatch(t, u.succeeds("migrate", "schema"), migratedFrom(0))

	s := servertest.Start(t, servertest.On(postgres.URL))
	wantMatch(t, u.succeeds("migrate", "schema"), "already")
	s.Put("db", `{"password":"hunter2"}`)
	s.Stop()

	postgres.Exec("INSERT INTO keywell_schema (version_id, is_applied) VALUES (1000, true)")
	u.fails(1, "run a newer keywell", "migrate", "schema")
	postgres.Stop()
	u.fails(1, "database", "migrate", "schema")
}

func TestMigrateSchemaUpgradesSQLiteThatNoServerHolds(t *testing.T) {
	t.Parallel()
	u, dir := newUser(t), t.TempDir()
	u.fails(2, "--database or --data is required", "migrate", "schema")
	u.fails(1, "must name the directory of a server", "migrate", "schema", "--data", dir)

	old := servertest.Must(store.Open(store.Settings{Path: filepath.Join(dir, "keywell.db")}))
	servertest.WantCode(t, old.MigrateTo(t.Context(), 1), "")
	servertest.WantCode(t, old.Close(), "")
	wantMatch(t, u.succeeds("migrate", "schema", "--data", dir), migratedFrom(1))
	wantMatch(t, u.succeeds("migrate", "schema", "--data", dir), "already")

	running := u.with(anyPort, "KEYWELL_ROOT_KEY="+u.succeeds("keygen")).starts("server", "--data", dir)
	running.prints(servingURL)
	u.fails(1, "in use by another keywell server", "migrate", "schema", "--data", dir)
}
