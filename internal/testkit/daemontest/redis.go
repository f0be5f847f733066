//go:build integration || compat

package daemontest

import (
	"net"
	"os/exec"
	"testing"
)

// Redis returns the HOST:PORT of a new Redis that saves nothing.
func Redis(t testing.TB) string {
	t.Helper()
	program, addr := Find(t, "redis-server"), FreeAddr(t)
	_, port, _ := net.SplitHostPort(addr)
	Start(t, exec.Command(program, "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", t.TempDir())).AwaitPort(t, addr)
	return addr
}
