//go:build integration || compat

package daemontest

import (
	"os/exec"
	"strings"
	"testing"
)

// VaultClients returns the directory that scripts/install-vault-clients has filled.
func VaultClients(t testing.TB) string {
	t.Helper()
	return installed(t, "vault-clients")
}

// Bao returns the path of OpenBao's program. Without that on PATH the test is
// skipped, because no tier can install it.
func Bao(t testing.TB) string {
	t.Helper()
	program, err := exec.LookPath("bao")
	if err != nil {
		t.Skip("bao is not on PATH, and no make target installs it")
	}
	return program
}

// OpenBao returns the URL of a server in development mode, which has KV version
// 2 at "secret".
func OpenBao(t testing.TB, rootToken string) string {
	t.Helper()
	program, addr := Bao(t), FreeAddr(t)
	cmd := exec.Command(program, "server", "-dev", "-dev-no-store-token", "-dev-listen-address="+addr, "-dev-root-token-id="+rootToken)
	// The developer's own BAO_ and VAULT_ variables stay out.
	cmd.Env = []string{"HOME=" + t.TempDir()}
	process := Start(t, cmd)
	process.Await(t, func() bool { return strings.Contains(process.Output(), "Root Token:") })
	return "http://" + addr
}
