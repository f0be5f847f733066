//go:build compat

package console_test

import (
	"context"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// With SCREENSHOTS=DIR, this saves a picture of every page there.
func TestInChromium(t *testing.T) {
	t.Parallel()
	node, chromium, tools := daemontest.Find(t, "node"), daemontest.Find(t, "chromium"), daemontest.ConsoleTools(t)
	// Reading them keeps go test from reusing the result of other scripts.
	WantCode(t, os.CopyFS(t.TempDir(), os.DirFS("browser")), "")
	ctx, cancel := context.WithTimeout(t.Context(), 8*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, node, "--test-reporter=spec", "browser/work.test.mjs")
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = t.Output(), t.Output(), time.Second
	cmd.Env = append(Environ(t), "KEYWELL="+Build(t), "CHROMIUM="+chromium, "TOOLS="+tools, "SCREENSHOTS="+os.Getenv("SCREENSHOTS"))
	WantCode(t, cmd.Run(), "")
}
