//go:build integration || compat

package daemontest

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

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
