//go:build unix

package daemontest_test

import (
	"os/exec"
	"os/signal"
	"syscall"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
)

func TestAProgramHearsTheSignalsThatTheTestsIgnore(t *testing.T) {
	signal.Ignore(syscall.SIGHUP, syscall.SIGINT)
	t.Cleanup(func() { signal.Reset(syscall.SIGHUP, syscall.SIGINT) })
	p := daemontest.Start(t, exec.Command("sh", "-c", `trap 'echo hup' HUP; trap 'echo int' INT; kill -HUP $$; kill -INT $$`))
	p.Wait()
	if got := p.Output(); got != "hup\nint\n" {
		t.Errorf("the shell printed %q", got)
	}
}
