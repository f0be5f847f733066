package supervise_test

import (
	"fmt"
	"os"
	"os/exec"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

const (
	ctrlC = "\x03"
	ctrlZ = "\x1a"
)

// onTerminal starts a command as the first process on a new terminal.
func onTerminal(t *testing.T, cmd *exec.Cmd) *job {
	t.Helper()
	keyboard, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skipf("cannot make a terminal: %v", err)
	}
	t.Cleanup(func() { keyboard.Close() })
	if err := unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0); err != nil {
		t.Fatal(err)
	}
	name := fmt.Sprint("/dev/pts/", servertest.Must(unix.IoctlGetUint32(int(keyboard.Fd()), unix.TIOCGPTN)))
	terminal := servertest.Must(os.OpenFile(name, os.O_RDWR|unix.O_NOCTTY, 0))
	defer terminal.Close()
	// Or Ctrl-C and Ctrl-Z would discard output that a test is waiting for.
	modes := servertest.Must(unix.IoctlGetTermios(int(terminal.Fd()), unix.TCGETS))
	modes.Lflag |= unix.NOFLSH
	if err := unix.IoctlSetTermios(int(terminal.Fd()), unix.TCSETS, modes); err != nil {
		t.Fatal(err)
	}
	cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
	cmd.SysProcAttr.Setctty = true
	return startOn(t, cmd, keyboard, keyboard)
}

// inShell types a line into an interactive shell.
func inShell(t *testing.T, s *servertest.Server, line string) *job {
	t.Helper()
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip(err)
	}
	j := onTerminal(t, command(t, s, "bash", "--norc", "--noediting", "-i"))
	j.types(line + "\n")
	return j
}

// eachWayToRun runs a test with run as a job of its own, in a script and in a pipeline.
func eachWayToRun(t *testing.T, test func(t *testing.T, s *servertest.Server, j *job), probe string) {
	t.Parallel()
	for name, line := range map[string]string{
		"job":      "keywell run --settle 0 %s",
		"script":   "bash -c 'keywell run --settle 0 %s; exit $?'",
		"pipeline": "keywell run --settle 0 %s | (trap '' INT; cat)",
	} {
		t.Run(name, func(t *testing.T) {
			s := startServer(t)
			test(t, s, inShell(t, s, fmt.Sprintf(line, probe)))
		})
	}
}

func TestAnInteractiveChildReadsTheTerminalAcrossARestart(t *testing.T) {
	eachWayToRun(t, func(_ *testing.T, s *servertest.Server, j *job) {
		j.up("1")
		j.types("one\n")
		j.prints("read one")
		s.Set("global", `{"A": 2}`)
		j.up("2")
		j.types("two\n")
		j.prints("read two")
		j.types(ctrlC)
		j.prints("got SIGINT")
		j.types("exit\nexit 3\n")
		j.ends(3)
		j.printed(1, "got SIGINT")
	}, "probe")
}

func TestCtrlCReachesAChildThatNeverReadsOnce(t *testing.T) {
	eachWayToRun(t, func(_ *testing.T, _ *servertest.Server, j *job) {
		child := j.up("1")
		j.types(ctrlC)
		j.prints("got SIGINT")
		j.kill(child, unix.SIGTERM)
		j.prints("got SIGTERM")
		j.printed(1, "got SIGINT")
	}, "probe deaf")
}

func TestCtrlZReturnsToTheShellAndFgToTheChild(t *testing.T) {
	eachWayToRun(t, func(_ *testing.T, _ *servertest.Server, j *job) {
		j.up("1")
		j.types("one\n")
		j.prints("read one")
		j.types(ctrlZ)
		j.prints("Stopped")
		j.types("fg\ntwo\n")
		j.prints("read two")
		j.types("exit\nexit 3\n")
		j.ends(3)
	}, "probe")
}

func TestABackgroundRunLeavesTheTerminalToTheShell(t *testing.T) {
	s := startServer(t)
	j := inShell(t, s, "keywell run probe deaf &")
	j.up("1")
	s.Set("global", `{"A": 2}`)
	j.up("2")
	j.types("kill %1; wait %1; echo status $?\n")
	j.prints("status 0")
	j.printed(2, "got SIGTERM")
}

func TestAScriptGetsTheTerminalBackAfterRun(t *testing.T) {
	j := onTerminal(t, command(t, startServer(t), "sh", "-c", `keywell run probe; read line; echo "the script read $line"`))
	j.up("1")
	j.types("exit\nmore\n")
	j.prints("the script read more")
}

func TestCtrlZDoesNothingWhereNoShellCouldUndoIt(t *testing.T) {
	j := onTerminal(t, command(t, startServer(t), "keywell", "run", "probe"))
	j.up("1")
	j.types(ctrlZ + "exit\n")
	j.ends(7)
}

func TestCtrlCDuringARestartCancelsIt(t *testing.T) {
	s := startServer(t)
	j := onTerminal(t, command(t, s, "keywell", "run", "--grace", "1h", "probe", "stubborn", "deaf"))
	child := j.up("1")
	s.Set("global", `{"A": 2}`)
	j.prints("got SIGTERM")
	j.types(ctrlC)
	j.prints("got SIGINT")
	j.kill(child, unix.SIGKILL)
	j.ends(137)
	j.printed(1, "up A=")
}

func TestCtrlCDuringATrialEndsRun(t *testing.T) {
	s := startServer(t)
	j := onTerminal(t, command(t, s, "keywell", "run", "--settle", "1h", "sh", "-c", `echo "up A=$A pid=$$"; read line`))
	j.up("1")
	s.Set("global", `{"A": 2}`)
	j.up("2")
	j.types(ctrlC)
	j.ends(130)
	j.printed(0, "going back")
}

func TestARestartUndoesTheOldChildsTerminalModes(t *testing.T) {
	s := startServer(t)
	j := onTerminal(t, command(t, s, "keywell", "run", "sh", "-c", `[ "$A" = 2 ] || stty -echo; exec probe`))
	j.up("1")
	s.Set("global", `{"A": 2}`)
	j.up("2")
	j.types("echoed\n")
	j.prints("^echoed")
}
