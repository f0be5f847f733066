package e2e_test

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const importer = `package main

import "github.com/keywell-project/keywell/client"

func main() { client.New(client.Settings{}) }
`

// go mod tidy also follows the imports of the client's own tests, so one that
// started a server would bring in the SDKs of AWS and Azure.
func TestAProgramThatImportsTheClientGetsNoOtherModule(t *testing.T) {
	t.Parallel()
	const keywell = "github.com/keywell-project/keywell"
	dir := t.TempDir()
	WantCode(t, os.WriteFile(filepath.Join(dir, "main.go"), []byte(importer), 0o600), "")
	for _, args := range [][]string{
		{"mod", "init", "example.com/importer"},
		{"mod", "edit", "-require", keywell + "@v0.0.0", "-replace", keywell + "=" + daemontest.Checkout(t)},
		{"mod", "tidy"},
		{"build"},
	} {
		cmd := exec.CommandContext(t.Context(), "go", args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GOPROXY=off", "GOSUMDB=off", "GOWORK=off")
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", cmd, err, output)
		}
	}
	// A replaced module has no checksum, so go writes the file only for another.
	if sums, err := os.ReadFile(filepath.Join(dir, "go.sum")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("go.sum has (%v):\n%s", err, sums)
	}
}
