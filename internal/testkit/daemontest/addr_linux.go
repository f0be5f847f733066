package daemontest

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"syscall"
	"testing"
	"time"
)

// FreeAddr returns a loopback address that nothing listens on, and that stays the
// test's own while its servers start and stop.
//
// A socket that is bound and never listens holds the port. Linux then gives it to
// no socket that asks for any port, yet lets in a server that names it and sets
// SO_REUSEADDR, as servers do.
func FreeAddr(t testing.TB) string {
	t.Helper()
	socket, addr, err := bind(netip.MustParseAddrPort("127.0.0.1:0"))
	check(t, err)
	t.Cleanup(func() { check(t, syscall.Close(socket)) })
	return addr.String()
}

// AwaitFree returns once nothing listens on an address from [FreeAddr]. A listener
// that this process has closed lives on in each child that it was starting just
// then, until that runs its program.
func AwaitFree(t testing.TB, addr string) {
	t.Helper()
	parsed, err := netip.ParseAddrPort(addr)
	check(t, err)
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		socket, _, err := bind(parsed)
		if errors.Is(err, syscall.EADDRINUSE) && time.Now().Before(deadline) {
			continue
		}
		check(t, err)
		check(t, syscall.Close(socket))
		return
	}
}

// bind returns a TCP socket that does not listen, and the address that it got.
func bind(addr netip.AddrPort) (int, netip.AddrPort, error) {
	socket, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return 0, addr, os.NewSyscallError("socket", err)
	}
	err = errors.Join(
		syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1),
		syscall.Bind(socket, &syscall.SockaddrInet4{Addr: addr.Addr().As4(), Port: int(addr.Port())}))
	name, nameErr := syscall.Getsockname(socket)
	bound, ok := name.(*syscall.SockaddrInet4)
	if err != nil || !ok {
		return 0, addr, fmt.Errorf("binding %s: %w", addr, errors.Join(err, nameErr, syscall.Close(socket)))
	}
	return socket, netip.AddrPortFrom(addr.Addr(), uint16(bound.Port)), nil
}
