//go:build integration

package cli_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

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

func TestABadChangeTouchesOnlyTheFirstStageOfTwentyPrograms(t *testing.T) {
	t.Parallel()
	first := servertest.Start(t, servertest.On(daemontest.Postgres(t).URL))
	nodes := []user{adminOf(t, first), adminOf(t, first.Join())}
	nodes[1].succeeds("config", "set", "--scope", "service=web", "MODE=good")
	servertest.Eventually(t, "both nodes have it", func() bool {
		return strings.Contains(nodes[0].succeeds("resolve", "--service", "web"), "good")
	})
	programs := map[string]*job{}
	for i := range 20 {
		name := fmt.Sprintf("web-%02d", i)
		programs[name] = nodes[i%2].starts("run", "--service", "web", "--instance", name, "--", "sh", "-c", fragile)
	}
	awaitConsumers(t, first, api.ConsumerCurrent, 20)

	_, stderr, status := nodes[0].try("", "config", "set", "--scope", "service=web", "MODE=bad", "--rollout", "10,50,100")
	culprit := wantMatch(t, stderr,
		`stopped in stage 1 of 3, because an instance failed.*\n  (web-\d\d) \(web\) failed: sh exited with status 3`)
	awaitConsumers(t, first, api.ConsumerCurrent, 20)
	wantMatch(t, nodes[1].succeeds("rollout", "status"), `^service=web .* aborted +1 of 3 .*`+culprit)

	touched := 0
	for name, j := range programs {
		servertest.WantCode(t, j.cmd.Process.Signal(os.Interrupt), "")
		output := j.ends(130)
		if strings.Contains(output, "restarting") {
			touched++
		} else if name == culprit {
			t.Errorf("%s was named, but not touched", name)
		}
		if last := output[strings.LastIndex(output, "started with"):]; !strings.HasPrefix(last, "started with good") {
			t.Errorf("%s ended on the bad value:\n%s", name, output)
		}
	}
	if status != 1 || touched > 2 {
		t.Errorf("the status is %d, and %d programs were touched", status, touched)
	}
}
