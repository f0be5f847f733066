//go:build compat

package sdk

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// python returns the interpreter that scripts/install-python-sdk has given the wheel.
func python(t *testing.T) string {
	return daemontest.Find(t, Must(filepath.Abs("../../.tools/python-sdk/bin/python")))
}

func TestPython(t *testing.T) {
	program := python(t)
	for _, mode := range []string{"sync", "asyncio"} {
		t.Run(mode, func(t *testing.T) {
			// -I keeps everything but the installed wheel off the path.
			runScenarios(t, func() *exec.Cmd { return exec.Command(program, "-I", "../../sdk/python/tests/probe.py", mode) })
		})
	}
}

// The Python SDK's own tests, of what no other SDK shares, get a server with TLS.
func TestPythonPackage(t *testing.T) {
	cmd := exec.CommandContext(t.Context(), python(t), "-I", "-B", "-X", "dev",
		"-m", "unittest", "discover", "-s", "../../sdk/python/tests")
	authority := NewAuthority(t, "example.org")
	s := Start(t, authority.Secure)
	s.LetRead("reader", "", "spiffe://example.org/reader", "**")
	cmd.Env = append(Environ(t), "KEYWELL_ADDR="+s.URL, "KEYWELL_TOKEN="+s.Settings.AdminToken, "KEYWELL_CA_FILE="+authority.CertFile)
	for _, name := range []string{"READER", "STRANGER", "DEMOTED"} {
		own := authority.Issue("/" + strings.ToLower(name))
		cmd.Env = append(cmd.Env, name+"_CERT="+own.CertFile, name+"_KEY="+own.KeyFile)
	}
	output, err := cmd.CombinedOutput()
	if err != nil || strings.Contains(string(output), "Ran 0 tests") {
		t.Errorf("unittest: %v", err)
	}
	t.Logf("%s", output)
}
