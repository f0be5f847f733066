package daemontest

import (
	"errors"
	"net"
	"os/exec"
	"sync"
	"syscall"
	"testing"
)

// keepStartingChildren does what parallel tests do, until the test ends.
func keepStartingChildren(t *testing.T) {
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	for range 4 {
		running.Go(func() {
			for t.Context().Err() == nil {
				if err := exec.Command("true").Run(); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
}

func TestAFreeAddressCanBeListenedOnAgainWhileChildrenStart(t *testing.T) {
	keepStartingChildren(t)
	for range 500 {
		addr := FreeAddr(t)
		for range 4 {
			listener, err := net.Listen("tcp", addr)
			check(t, err)
			check(t, listener.Close())
			AwaitFree(t, addr)
		}
	}
}

func TestAFreeAddressRefusesConnections(t *testing.T) {
	if _, err := net.Dial("tcp", FreeAddr(t)); !errors.Is(err, syscall.ECONNREFUSED) {
		t.Errorf("dialling gave %v", err)
	}
}

func TestAFreeAddressIsGivenToNoOtherSocket(t *testing.T) {
	held := map[string]bool{}
	for range 500 {
		held[FreeAddr(t)] = true
	}
	if len(held) != 500 {
		t.Errorf("500 calls gave %d addresses", len(held))
	}
	for range 2000 {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		check(t, listener.Close())
		if held[listener.Addr().String()] {
			t.Fatalf("a listener on any port got %s", listener.Addr())
		}
	}
}
