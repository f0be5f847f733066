package cli_test

import (
	"fmt"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

// awaitConsumers returns once so many are in a state.
func awaitConsumers(t *testing.T, s *servertest.Server, state api.ConsumerState, want int) {
	t.Helper()
	servertest.Eventually(t, fmt.Sprint(want, " are ", state), func() bool {
		got := 0
		for _, c := range servertest.Must(s.Admin.Consumers(t.Context(), api.Query{}, client.Page{})).Consumers {
			if c.State == state {
				got++
			}
		}
		return got == want
	})
}

// fragile exits at its start when MODE is bad.
const fragile = `echo "started with $MODE"; [ "$MODE" != bad ] || exit 3; exec sleep 600`

func TestAWaitPassesOnlyWhenEveryProgramHasTheChange(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	u, set := adminOf(t, s), func(args ...string) []string { return append([]string{"config", "set", "--scope", "global"}, args...) }
	u.succeeds("secret", "put", "db", "password=1")
	wantMatch(t, u.succeeds(set("MODE=good", "P=kvref://self/db", "--wait", "1m")...), `^No consumer is affected\.$`)
	u.starts("run", "--instance", "a", "--settle", "500ms", "--", "sh", "-c", fragile)
	awaitConsumers(t, s, api.ConsumerCurrent, 1)

	wantMatch(t, u.succeeds("secret", "put", "db", "password=2", "--wait", "1m"), `^1 of 1 applied\.$`)
	wantMatch(t, u.succeeds("consumers"), `^a +.* current +\d+ .* db@2`)
	for range 2 { // the second changes nothing, and must not pass for that
		u.fails(1, `only 0 of 1 applied, 1 failed:\n  a failed: sh exited with status 3`, set("MODE=bad", "--wait", "1m")...)
	}
	dir := t.TempDir()
	u.succeeds("config", "export", "--dir", dir)
	u.fails(1, `a failed: sh exited`, "apply", dir, "--wait", "1m")
	wantMatch(t, u.succeeds("config", "rollback", "--scope", "global", "--version", "1", "--wait", "1m"), `^1 of 1 applied\.$`)
	wantMatch(t, u.succeeds(set("MODE=new", "--rollout", "50", "--hold", "0s")...), `^Version 4 is rolled out\.$`)

	u.starts("watch", "--instance", "silent")
	awaitConsumers(t, s, api.ConsumerBehind, 1)
	u.fails(1, `^  silent is behind$`, "secret", "rollback", "db", "--version", "1", "--wait", "100ms")
}
