package daemontest

import (
	"crypto/rand"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

// databaseVariable gives the second run of a package's tests its PostgreSQL.
const databaseVariable = "TEST_DATABASE"

// Database returns the URL of an empty schema in the run that AgainOnPostgres
// starts. Otherwise it returns "", which stands for SQLite.
func Database(t testing.TB) string {
	t.Helper()
	url := os.Getenv(databaseVariable)
	if url == "" {
		return ""
	}
	schema := "test_" + strings.ToLower(rand.Text())
	conn, err := pgx.Connect(t.Context(), url)
	check(t, err)
	defer conn.Close(t.Context())
	_, err = conn.Exec(t.Context(), "CREATE SCHEMA "+schema)
	check(t, err)
	return url + "&search_path=" + schema
}
