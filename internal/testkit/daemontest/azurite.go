//go:build integration

package daemontest

import (
	"net"
	"os/exec"
	"path/filepath"
	"testing"
)

// Azurite returns the HOST:PORT of Microsoft's emulator of Azure Blob Storage,
// with one account, whose key is in base64. It keeps its objects in memory.
func Azurite(t testing.TB, account, key string) string {
	t.Helper()
	script := filepath.Join(installed(t, "azurite"), "node_modules", "azurite", "dist", "src", "blob", "main.js")
	addr := FreeAddr(t)
	host, port, _ := net.SplitHostPort(addr)
	cmd := exec.Command(Find(t, "node"), script,
		"--blobHost", host, "--blobPort", port, "--inMemoryPersistence", "--disableTelemetry", "--silent")
	cmd.Dir = t.TempDir()
	cmd.Env = []string{"HOME=" + cmd.Dir, "AZURITE_ACCOUNTS=" + account + ":" + key}
	Start(t, cmd).AwaitPort(t, addr)
	return addr
}
