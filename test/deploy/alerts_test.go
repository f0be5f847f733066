//go:build compat

package deploy_test

import (
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

type rule struct {
	Alert, Record, Expr string
	Annotations         struct{ Runbook string }
}

func rules(t *testing.T, file string) (all []rule) {
	t.Helper()
	var parsed struct{ Groups []struct{ Rules []rule } }
	WantCode(t, yaml.Unmarshal([]byte(read(deployDir+"prometheus/"+file)), &parsed), "")
	for _, group := range parsed.Groups {
		all = append(all, group.Rules...)
	}
	if len(all) == 0 {
		t.Fatalf("%s has no rules", file)
	}
	return all
}

func TestPromtoolShowsEachAlertFiring(t *testing.T) {
	t.Parallel()
	cases := read(deployDir + "prometheus/alerts_test.yaml")
	for _, r := range rules(t, "alerts.yaml") {
		if !strings.Contains(cases, `- {labels: '{alertname="`+r.Alert+`"}', value: 1}`) {
			t.Errorf("no case of alerts_test.yaml expects %s to fire", r.Alert)
		}
	}
	succeed(t, tool(t, "promtool", "test", "rules", deployDir+"prometheus/alerts_test.yaml"))
}

func TestEachAlertHasARunbookEntry(t *testing.T) {
	t.Parallel()
	entries := map[string]bool{}
	runbook := read("../../docs/operations/runbook.md")
	for _, heading := range regexp.MustCompile(`(?m)^### (Keywell\w+)$`).FindAllStringSubmatch(runbook, -1) {
		entries[heading[1]] = true
	}
	for _, r := range rules(t, "alerts.yaml") {
		if !entries[r.Alert] {
			t.Errorf("the runbook has no entry for %s", r.Alert)
		}
		if want := "docs/operations/runbook.md#" + strings.ToLower(r.Alert); r.Annotations.Runbook != want {
			t.Errorf("%s links to %q, and not to %s", r.Alert, r.Annotations.Runbook, want)
		}
		delete(entries, r.Alert)
	}
	for name := range entries {
		t.Errorf("the runbook has an entry for %s, which is no alert", name)
	}
}
