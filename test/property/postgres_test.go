//go:build integration

package property_test

import (
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
)

// Those that are skipped start no server.
func TestAllOfThisOnPostgreSQL(t *testing.T) {
	daemontest.AgainOnPostgres(t, "^Fuzz", "IsReadBack$", "Redacted", "Patterns")
}
