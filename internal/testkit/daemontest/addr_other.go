//go:build !linux

package daemontest

import (
	"net"
	"testing"
)

// FreeAddr returns a loopback address that nothing listens on. Only Linux keeps
// it from other sockets.
func FreeAddr(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	return listener.Addr().String()
}

// AwaitFree waits only on Linux.
func AwaitFree(testing.TB, string) {}
