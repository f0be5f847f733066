//go:build compat && unix

package manual_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// The trap also notes a failure that the shell would pass over, as in "$(…)".
const prelude = `
set -E -o pipefail
trap 'echo $? "$BASH_COMMAND" >>"$step.failures"' ERR
trap 'trap "" TERM; kill -TERM 0; wait' EXIT
eventually() {
	local end=$((SECONDS + 60))
	until eval "$1" >/dev/null 2>&1; do
		[ $SECONDS -lt $end ] || { echo "gave up waiting for: $1"; return 1; }
		sleep 0.1
	done
}
`

// A shell is one bash for a whole page, so that variables and the working
// directory carry over as they do for a reader. What it starts ends with it.
type shell struct {
	t       *testing.T
	process *daemontest.Process
	input   *os.File
	dir     string
	steps   int
}

func startShell(t *testing.T, dir string, env []string) *shell {
	reader, writer, err := os.Pipe()
	WantCode(t, err, "")
	defer reader.Close()
	cmd := exec.Command("bash")
	cmd.Dir, cmd.Env, cmd.Stdin = dir, env, reader
	// Without a terminal nothing can prompt whoever runs the tests.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	s := &shell{t: t, dir: t.TempDir(), input: writer, process: daemontest.Start(t, cmd)}
	t.Cleanup(func() {
		defer writer.Close()
		kill := time.AfterFunc(time.Minute, func() { signalGroup(cmd.Process.Pid, syscall.SIGKILL) })
		defer kill.Stop()
		signalGroup(cmd.Process.Pid, syscall.SIGTERM)
		s.process.Wait()
	})
	Must(writer.WriteString(prelude))
	return s
}

func signalGroup(id int, signal syscall.Signal) {
	_ = syscall.Kill(-id, signal) // it may have ended
}

// A step is one script that a shell was given. Its text is the stem of its files.
type step string

func (s step) read(extension string) string {
	text, _ := os.ReadFile(string(s) + extension) // absent until there is something to say
	return string(text)
}

func (s step) output() string { return s.read(".out") }

func (s step) ended() bool { return strings.HasSuffix(s.read(".end"), "\n") }

// failure returns the first status other than 0, and the command that gave it.
func (s step) failure() (status, command string) {
	first, _, _ := strings.Cut(s.read(".failures"), "\n")
	status, command, _ = strings.Cut(first, " ")
	return status, command
}

const runStep = `. "$step.sh" <"$step.in" >"$step.out" 2>&1; echo >"$step.end"`

func (s *shell) send(script, input, line string) step {
	s.steps++
	stem := filepath.Join(s.dir, strconv.Itoa(s.steps))
	write(s.t, stem+".sh", script+"\n")
	write(s.t, stem+".in", input)
	Must(fmt.Fprintf(s.input, "OUTPUT=$step.out step='%s'\n%s\n", stem, line))
	return step(stem)
}

// await fails the test if the shell ends, or a minute and a half pass, before holds does.
func (s *shell) await(place string, st step, holds func() bool) {
	s.t.Helper()
	end := time.Now().Add(90 * time.Second)
	s.process.Await(s.t, func() bool { return holds() || time.Now().After(end) })
	if !holds() {
		s.t.Fatalf("%s: gave up waiting for\n%s%s", place, st.read(".sh"), st.output())
	}
}

// run returns once a script has ended.
func (s *shell) run(place, script, input string) step {
	s.t.Helper()
	st := s.send(script, input, runStep)
	s.await(place, st, st.ended)
	return st
}

// prepare runs a script of the set-up, all of whose commands must succeed.
func (s *shell) prepare(place, script string) {
	s.t.Helper()
	st := s.run(place, script, "")
	if status, command := st.failure(); status != "" {
		s.t.Fatalf("%s: status %s from %s\n%s", place, status, command, st.output())
	}
}

// serve starts a command that does not end by itself, and returns once it has
// printed ready. Stop presses Ctrl-C, and waits for its end.
func (s *shell) serve(place, script string, ready *regexp.Regexp) (st step, stop func()) {
	s.t.Helper()
	st = s.send(script, "", `set -m; (trap : INT; `+runStep+`) & echo $! >"$step.group"; set +m`)
	s.await(place, st, func() bool { return strings.HasSuffix(st.read(".group"), "\n") })
	group := Must(strconv.Atoi(strings.TrimSpace(st.read(".group"))))
	s.t.Cleanup(func() {
		if !st.ended() {
			signalGroup(group, syscall.SIGKILL)
		}
	})
	s.await(place, st, func() bool { return st.ended() || ready.MatchString(st.output()) })
	return st, func() {
		s.t.Helper()
		if status, _ := st.failure(); status != "" || st.ended() {
			s.t.Fatalf("%s: this failed, or ended by itself:\n%s\n%s", place, script, st.output())
		}
		signalGroup(group, syscall.SIGINT)
		s.await(place, st, st.ended)
	}
}
