//go:build unix

package e2e_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// newUser returns the environment of someone who has never run keywell. It
// keeps Go's caches, and differs from a real user's only in the port.
func newUser(t *testing.T) []string {
	bin := t.TempDir()
	env := append(Environ(t), "KEYWELL_LISTEN=127.0.0.1:0", "GOBIN="+bin, "PATH="+bin+string(filepath.ListSeparator)+os.Getenv("PATH"))
	for _, name := range []string{"GOCACHE", "GOMODCACHE", "GOENV"} {
		env = append(env, name+"="+strings.TrimSpace(string(Must(exec.Command("go", "env", name).Output()))))
	}
	// Otherwise go leaves a process behind that writes into the new home.
	Must(shell(checkout, env, "go telemetry off").Output())
	return env
}

const checkout = "../.."

func shell(dir string, env []string, line string) *exec.Cmd {
	cmd := exec.Command("sh", "-c", line)
	cmd.Dir, cmd.Env = dir, env
	return cmd
}

// step is a command and what it prints.
type step struct{ line, want string }

// example is how the README opens: it serves, installs, and uses the command.
type example struct {
	serve, install string
	steps          []step
}

func readExample(t *testing.T) (e example) {
	blocks := regexp.MustCompile("(?s)```\\w+\n(.*?)```").FindAllStringSubmatch(string(Must(os.ReadFile(checkout+"/README.md"))), 2)
	serve, test, _ := strings.Cut(blocks[0][1], "\n")
	if !strings.HasPrefix(serve, "go run ./cmd/keywell dev ") || test != "make test\n" {
		t.Fatalf("the README opens with %q", blocks[0][1])
	}
	for _, text := range strings.Split("\n"+blocks[1][1], "\n$ ")[1:] {
		line, want, _ := strings.Cut(text, "\n")
		e.steps = append(e.steps, step{line, strings.TrimSpace(want)})
	}
	if len(e.steps) < 2 || !strings.HasPrefix(e.steps[0].line, "go install ") {
		t.Fatalf("the example does not install the command and use it: %q", blocks[1][1])
	}
	return example{serve: serve, install: e.steps[0].line, steps: e.steps[1:]}
}

// follow starts a server with the command serve, and takes the steps.
func follow(t *testing.T, dir string, env []string, serve string, steps []step) {
	t.Helper()
	cmd := shell(dir, env, serve)
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	dev := daemontest.Start(t, cmd)
	t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGINT) // Ctrl-C
		dev.Wait()
	})
	dev.Await(t, func() bool { return strings.Contains(dev.Output(), "Press Ctrl-C") })
	for _, s := range steps {
		if got, err := shell(dir, env, s.line).CombinedOutput(); err != nil || strings.TrimSpace(string(got)) != s.want {
			t.Fatalf("%s: %v\n%s", s.line, err, got)
		}
	}
}

func TestTheREADMEsFirstExampleRunsAsWritten(t *testing.T) {
	e := readExample(t)
	follow(t, checkout, newUser(t), e.serve, append([]step{{line: e.install}}, e.steps...))
}
