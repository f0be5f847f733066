//go:build integration || compat

package daemontest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

const installers = "`make test-integration` and `make test-compat` install what their tests need"

// Find returns the path of a program, looking in dirs after PATH. Without it
// the test fails.
func Find(t testing.TB, program string, dirs ...string) string {
	t.Helper()
	if path, err := exec.LookPath(program); err == nil {
		return path
	}
	for _, dir := range append(dirs, "/usr/sbin") {
		if path, err := exec.LookPath(filepath.Join(dir, program)); err == nil {
			return path
		}
	}
	t.Fatalf("%s is not installed: %s", program, installers)
	return ""
}

// installed returns a directory that a script has put into .tools.
func installed(t testing.TB, name string) string {
	t.Helper()
	dir := filepath.Join(Checkout(t), ".tools", name)
	if _, err := os.Stat(dir); err != nil {
		t.Fatalf("%s is not installed: %s", name, installers)
	}
	return dir
}
