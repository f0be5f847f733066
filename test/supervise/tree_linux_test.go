package supervise_test

import (
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestARestartStopsADaemonThatLeftTheGroup(t *testing.T) {
	s := startServer(t)
	j := run(t, s, "--grace", "50ms", "sh", "-c", "(probe detached stubborn deaf &); read line")
	daemon := j.up("1")
	s.Set("global", `{"A": 2}`)
	j.up("2")
	if exists(daemon) {
		t.Error("the old daemon still runs")
	}
	j.signal(unix.SIGTERM)
	j.ends(128 + int(unix.SIGTERM))
}

func TestARestartSparesASidecarThatWasThereFirst(t *testing.T) {
	s := startServer(t)
	j := start(t, command(t, s, "sh", "-c", "A=sidecar probe deaf & read line; exec keywell run --settle 0 probe"))
	sidecar := j.up("sidecar")
	j.types("go on\n")
	j.up("1")
	s.Set("global", `{"A": 2}`)
	j.up("2")
	if err := unix.Kill(sidecar, unix.SIGTERM); err != nil {
		t.Errorf("the sidecar is gone: %v", err)
	}
	j.exits()
}

func TestTheChildDoesNotOutliveAKilledRun(t *testing.T) {
	_, j := running(t, "probe", "stubborn")
	j.signal(unix.SIGKILL)
	j.ends(-1)
}

func TestAVariableOverTheKernelsLimitKeepsTheChildRunning(t *testing.T) {
	s, j := running(t, "probe")
	s.Put("large", `{"text": "`+strings.Repeat("x", 128<<10)+`"}`)
	s.Set("global", `{"A": "kvref://self/large"}`)
	j.printsNext("A is over Linux's limit of 128 KiB")
	j.exits()
}

func TestAsPID1RunReapsOrphansRestartsAndForwardsSignals(t *testing.T) {
	for name, flags := range map[string][]string{"its own proc": {"--mount-proc"}, "another namespace's proc": nil} {
		t.Run(name, func(t *testing.T) {
			unshare := append([]string{"unshare", "--user", "--map-root-user", "--pid", "--fork", "--kill-child"}, flags...)
			if output, err := exec.Command(unshare[0], append(unshare[1:], "true")...).CombinedOutput(); err != nil {
				t.Skipf("cannot make a PID namespace: %v: %s", err, output)
			}
			s := startServer(t)
			// A process can be sent signal 0 until it has been reaped.
			const script = `orphan=$(true & echo $!); while kill -0 $orphan 2>/dev/null; do :; done; echo "reaped by $PPID"; exec probe`
			j := start(t, command(t, s, append(unshare, "keywell", "run", "--settle", "0", "sh", "-c", script)...))
			j.printsNext("reaped by 1")
			j.up("1")
			s.Set("global", `{"A": 2}`)
			j.up("2")
			// unshare itself ignores this while it waits.
			j.kill(-j.cmd.Process.Pid, unix.SIGINT)
			j.printsNext("got SIGINT")
			j.exits()
		})
	}
}
