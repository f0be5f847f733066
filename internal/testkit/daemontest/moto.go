//go:build integration || compat

package daemontest

import (
	"net"
	"os/exec"
	"path/filepath"
	"testing"
)

// Moto returns the URL of a moto, which stands in for AWS and takes any
// credentials. It is the one that scripts/install-moto has installed.
func Moto(t testing.TB) string {
	t.Helper()
	program := filepath.Join(installed(t, "moto"), "bin", "moto_server")
	addr := FreeAddr(t)
	host, port, _ := net.SplitHostPort(addr)
	cmd := exec.Command(program, "--host", host, "--port", port)
	// moto has an AWS SDK inside, which must not go looking for credentials.
	cmd.Env = []string{"HOME=" + t.TempDir(), "AWS_EC2_METADATA_DISABLED=true", "AWS_ACCESS_KEY_ID=test", "AWS_SECRET_ACCESS_KEY=test"}
	Start(t, cmd).AwaitPort(t, addr)
	return "http://" + addr
}
