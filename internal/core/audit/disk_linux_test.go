//go:build integration

package audit_test

import (
	"errors"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestPromiseAudited_AFullDiskRefusesReadsUntilThereIsRoom(t *testing.T) {
	disk := t.TempDir()
	if err := syscall.Mount("tmpfs", disk, "tmpfs", 0, "size=8m"); err != nil {
		t.Skipf("cannot mount a small disk: %v", err)
	}
	t.Cleanup(func() { WantCode(t, syscall.Unmount(disk, syscall.MNT_DETACH), "") })
	s, filler := Start(t, func(s *server.Settings) { s.DataDir = filepath.Join(disk, "data") }), filepath.Join(disk, "filler")
	survivesNoRoom(t, s, func() {
		if err := os.WriteFile(filler, make([]byte, 8<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("filling the disk: %v", err)
		}
	}, func() { WantCode(t, os.Remove(filler), "") })
}
