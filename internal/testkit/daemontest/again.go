package daemontest

import (
	"crypto/rand"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// databaseVariable gives the second run of a package's tests its PostgreSQL.
const databaseVariable = "TEST_DATABASE"

// AgainOnPostgres starts a PostgreSQL, and runs the package's other tests once
// more, with [Database] giving each a part of it. skip are patterns of tests
// that need not run again.
func AgainOnPostgres(t *testing.T, skip ...string) {
	t.Helper()
	cmd := exec.Command(os.Args[0], "-test.timeout=9m", "-test.skip="+strings.Join(append(skip, "^"+t.Name()+"$"), "|"))
	cmd.Env = append(os.Environ(), databaseVariable+"="+Postgres(t).URL)
	if output, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
}

// Database returns the URL of an empty schema in that second run, and in the
// first "", which stands for SQLite.
func Database(t testing.TB) string {
	t.Helper()
	url := os.Getenv(databaseVariable)
	if url == "" {
		return ""
	}
	schema := "test_" + strings.ToLower(rand.Text())
	(&PostgresServer{t: t, URL: url}).Exec("CREATE SCHEMA " + schema)
	return url + "&search_path=" + schema
}
