package cli_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func migratedFrom(version int) string {
	return fmt.Sprintf("^Migrated the schema from version %d to %d.$", version, store.SchemaVersion)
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
