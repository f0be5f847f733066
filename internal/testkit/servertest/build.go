package servertest

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
)

var built struct {
	sync.Mutex
	path string
}

// Build compiles the keywell command, once for a package's tests, and returns its path.
func Build(t testing.TB) string {
	t.Helper()
	built.Lock()
	defer built.Unlock()
	if built.path == "" {
		// Beside the test's own binary, go test removes it, and a second run on PostgreSQL finds it up to date.
		binary := filepath.Join(filepath.Dir(Must(os.Executable())), "keywell")
		build := exec.Command("go", "build", "-o", binary, "./cmd/keywell")
		build.Dir = daemontest.Checkout(t)
		if output, err := build.CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
		built.path = binary
	}
	return built.path
}
