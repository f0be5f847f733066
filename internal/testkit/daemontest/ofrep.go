//go:build compat

package daemontest

import (
	"os"
	"os/exec"
	"testing"
)

// OFREPWebClient starts a module that can import OpenFeature's web SDK and its OFREP
// provider. Each of env is NAME=value.
func OFREPWebClient(t testing.TB, module string, env ...string) *Process {
	t.Helper()
	cmd := exec.Command(Find(t, "node"), "--input-type=module", "--eval", module)
	cmd.Dir, cmd.Env = installed(t, "ofrep-provider"), append(os.Environ(), env...)
	return Start(t, cmd)
}
