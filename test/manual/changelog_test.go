//go:build unix

package manual_test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestABreakPassesOnlyIfTheChangelogNamesIt(t *testing.T) {
	const (
		named    = "GET /v1/watch deleted the `query` request parameter `tags` [request-parameter-removed]"
		alsoHere = "client: (*Client).Nodes: removed"
		released = "client: (*Client).Watch: removed"
	)
	changelog := filepath.Join(t.TempDir(), "CHANGELOG.md")
	write(t, changelog, strings.Join([]string{
		"# Changelog", "## Unreleased", "### Breaking changes", "```text", named, alsoHere, "```", "## v1.0.0", released,
	}, "\n"))
	for _, c := range []struct{ name, breaks, refused string }{
		{"none", "", ""},
		{"all are named", named + "\n" + alsoHere + "\n", ""},
		{"one is not named", named + "\nclient: New: removed\n" + alsoHere + "\n", "client: New: removed\n"},
		{"only an earlier release names it", released + "\n", released + "\n"},
		{"it is only a part of a line", "Nodes: removed\n", "Nodes: removed\n"},
	} {
		t.Run(c.name, func(t *testing.T) {
			cmd := exec.Command(checkout+"/scripts/lint-breaks", changelog)
			cmd.Stdin = strings.NewReader(c.breaks)
			output, err := cmd.CombinedOutput()
			listed, _, _ := strings.Cut(string(output), "These changes break clients.")
			if (err != nil) != (c.refused != "") || listed != c.refused {
				t.Errorf("it should refuse %q, but ends with the error %v and prints:\n%s", c.refused, err, output)
			}
		})
	}
}
