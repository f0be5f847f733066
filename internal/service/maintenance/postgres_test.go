//go:build integration

package maintenance_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestAllOfThisOnPostgreSQL(t *testing.T) { daemontest.AgainOnPostgres(t, "LacksTheNewRootKey") }

func TestANodeThatLacksTheNewRootKeyLeavesTheTimersToOthers(t *testing.T) {
	file := filepath.Join(t.TempDir(), "root.key")
	lacking := Start(t, On(daemontest.Postgres(t).URL))
	lacking.PutMany("first", 1, "1ms")
	lacking.AwaitTimers()
	WantCode(t, os.WriteFile(file, []byte(seal.NewRootText()+"\n"+lacking.Settings.RootKey), 0o600), "")
	s := lacking.Join(func(s *server.Settings) { s.RootKeyFile = file })
	Must(s.Admin.RotateKey(t.Context(), api.RotateKey{Root: true}))
	Eventually(t, "the first node is read-only", func() bool {
		return Refusal(lacking.Admin.PutSecret(t.Context(), api.PutSecret{Path: "a", Values: api.Values(`{"v":1}`)})) != nil
	})
	s.PutMany("second", 1, "1ms")
	Eventually(t, "its expiry has run", func() bool {
		events := Must(s.Events(s.Admin, api.EventQuery{After: "1"}))
		return strings.Count(fmt.Sprint(events), "secret.expired") == 2
	})
}
