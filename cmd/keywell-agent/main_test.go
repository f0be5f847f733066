package main

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestTheAgentLinksNothingOfTheServer(t *testing.T) {
	const module = "github.com/keywell-project/keywell/"
	allowed := regexp.MustCompile(`^(api|client|client/spiffe|cmd/keywell-agent|internal/(base/.*|agent/.*|cli/command|cli/agentcmd))$`)
	output, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	if err != nil {
		t.Fatal(err)
	}
	packages := strings.Fields(string(output))
	if !slices.Contains(packages, module+"internal/agent/supervise") {
		t.Fatalf("the list lacks the agent itself:\n%s", output)
	}
	for _, path := range packages {
		if name, ours := strings.CutPrefix(path, module); ours && !allowed.MatchString(name) {
			t.Errorf("keywell-agent imports %s", name)
		}
	}
}
