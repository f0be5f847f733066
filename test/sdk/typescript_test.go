//go:build compat

package sdk

import (
	"os"
	"os/exec"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// The probe runs in a clean directory into which the npm tarball was installed.
func TestTypeScript(t *testing.T) {
	node, installed := daemontest.Find(t, "node"), daemontest.TypeScriptSDK(t)
	probe := string(Must(os.ReadFile("../../sdk/typescript/test/probe.js")))
	runScenarios(t, func() *exec.Cmd {
		cmd := exec.Command(node, "--input-type=module", "--eval", probe)
		cmd.Dir = installed
		return cmd
	})
}
