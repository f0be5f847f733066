//go:build unix

package supervise_test

import (
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

func TestEachSignalReachesTheChildOnce(t *testing.T) {
	_, j := running(t, "probe")
	// To the whole group, which would reach a child in it a second time.
	for _, sig := range []syscall.Signal{
		unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM, unix.SIGWINCH, unix.SIGTERM,
	} {
		j.kill(-j.cmd.Process.Pid, sig)
		j.printsNext("got " + unix.SignalName(sig))
	}
	j.ends(0)
	j.printed(8, "got ")
}

func TestSIGTERMDuringARestartCancelsIt(t *testing.T) {
	s, j := running(t, "--grace", "1h", "probe", "stubborn")
	s.Set("global", `{"A": 2}`)
	j.prints("got SIGTERM")
	j.signal(unix.SIGTERM)
	j.printsNext("got SIGTERM")
	j.exits()
	j.printed(1, "up A=")
}

func TestAChangeDoesNotReviveAChildThatIsShuttingDown(t *testing.T) {
	s, j := running(t, "--grace", "0", "probe", "stubborn")
	j.signal(unix.SIGTERM)
	j.printsNext("got SIGTERM")
	j.takesIn(s, "2")
	j.exits()
	j.printed(0, "restarting")
}

func TestAChildThatOutlivesAnInterruptStillGetsChanges(t *testing.T) {
	s, j := running(t, "--grace", "50ms", "probe")
	j.signal(unix.SIGINT)
	j.printsNext("got SIGINT")
	s.Set("global", `{"A": 2}`)
	j.up("2")
	j.exits()
}

func TestSIGTERMAlsoEndsWhatAWrapperLeavesBehind(t *testing.T) {
	_, j := running(t, "sh", "-c", "probe; exit 9")
	j.signal(unix.SIGTERM)
	j.ends(128 + int(unix.SIGTERM))
	j.printed(1, "got SIGTERM")
}

func TestWhatAChildLeavesOnPurposeKeepsRunning(t *testing.T) {
	s := startServer(t)
	j := start(t, command(t, s, "sh", "-c", `keywell run sh -c 'exec 3<&0; probe <&3 & exit 5'; echo "run ended with $?"`))
	j.prints("run ended with 5")
	j.types("hello\nexit\n")
	j.prints("read hello")
	j.ends(0)
}

func TestTheStatusIsTheChildsOrAShells(t *testing.T) {
	s := startServer(t)
	dir := t.TempDir()
	for name, mode := range map[string]os.FileMode{"text": 0o644, "garbage": 0o755} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("\x00"), mode); err != nil {
			t.Fatal(err)
		}
	}
	run(t, s, "sh", "-c", "exit 0").ends(0)
	run(t, s, "sh", "-c", "exit 255").ends(255)
	run(t, s, "sh", "-c", "kill -9 $$").ends(137)
	for program, status := range map[string]int{
		"no-such-command": 127, dir + "/absent": 127, dir: 126, dir + "/text": 126, dir + "/garbage": 126,
	} {
		j := run(t, s, program)
		j.ends(status)
		j.printed(1, "keywell: cannot run "+program+": ")
	}
}
