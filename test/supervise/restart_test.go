//go:build unix

package supervise_test

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestARotationRestartsTheChildWithTheNewSecret(t *testing.T) {
	s := startServer(t)
	s.Put("db", `{"password": "hunter1"}`)
	s.Set("global", `{"A": "kvref://self/db"}`)
	j := run(t, s, "probe")
	first := j.up("hunter1")
	s.Put("db", `{"password": "hunter2"}`)
	j.printsNext("changed A: restarting")
	j.printsNext("got SIGTERM")
	j.up("hunter2")
	if exists(first) {
		t.Error("two children ran at once")
	}
	j.exits()
	j.printed(2, "hunter")
}

func TestAChildThatIgnoresSIGTERMIsKilledAfterTheGrace(t *testing.T) {
	s := startServer(t)
	j := run(t, s, "--grace", "50ms", "probe", "stubborn")
	first := j.up("1")
	s.Set("global", `{"A": 2}`)
	j.prints("has not stopped after 50ms")
	j.up("2")
	if exists(first) {
		t.Error("two children ran at once")
	}
	j.exits()
}

func TestARestartWaitsForWhatTheChildStarted(t *testing.T) {
	s := startServer(t)
	j := run(t, s, "--grace", "1h", "sh", "-c", "probe stubborn; exit 9")
	grandchild := j.up("1")
	s.Set("global", `{"A": 2}`)
	j.prints("got SIGTERM")
	j.types("still here\n")
	j.printsNext("read still here")
	j.types("exit\n")
	j.up("2")
	if exists(grandchild) {
		t.Error("two children ran at once")
	}
	j.types("exit\n")
	j.ends(9)
}

func TestChangesDuringARestartMerge(t *testing.T) {
	s, j := running(t, "--grace", "1h", "probe", "stubborn")
	s.Set("global", `{"A": 2}`)
	j.prints("got SIGTERM")
	s.Set("global", `{"A": 3}`)
	j.takesIn(s, "4")
	j.types("exit\n")
	j.up("4")
	j.exits()
	j.printed(1, "restarting")
}

func TestNothingRestartsWhileTheVariablesStayTheSame(t *testing.T) {
	s, j := running(t, "probe")
	s.Set("service=other", `{"A": 2}`)
	s.Set("global", `{"A": "1", "LD_PRELOAD": "x.so"}`)
	j.printsNext("may not set LD_PRELOAD")
	j.types("hello\n")
	j.printsNext("read hello")
	j.exits()
}

func TestOnChangeCanSendASignalOrDoNothing(t *testing.T) {
	s := startServer(t)
	signalled, ignoring := run(t, s, "--on-change", "hup", "probe"), run(t, s, "--on-change", "ignore", "probe")
	signalled.up("1")
	ignoring.up("1")
	for _, a := range []string{"2", "1"} {
		s.Set("global", `{"A": `+a+`}`)
		signalled.printsNext("changed A: sending SIGHUP")
		signalled.printsNext("got SIGHUP")
	}
	for _, j := range []*job{signalled, ignoring} {
		j.types("hello\nexit\n")
		j.printsNext("read hello")
		j.ends(7)
	}
}

func TestTheChildKeepsRunningThroughLaterFailures(t *testing.T) {
	s := startServer(t)
	token := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader, Paths: []string{"open/*"}}})
	s.Put("closed", `{"password": "x"}`)
	j := runWith(t, s, token.Text, "probe")
	j.up("1")

	s.Set("global", `{"A": "kvref://self/open/missing"}`)
	j.prints("keeping the last good configuration: .* the key A has no value")
	s.Set("global", `{"A": "kvref://self/closed"}`)
	j.prints("keeping the last good configuration: .* may not read")
	s.Set("global", `{"A": 2, "a.b": 1, "a-b": 1}`)
	j.prints("keeping the last good configuration: .* both become the variable A_B")
	s.Stop()
	j.prints("keeping the last good configuration: .*refused")
	j.exits()
	j.printed(1, "up A=")
}

func TestLosingAccessStopsTheCommand(t *testing.T) {
	s := startServer(t)
	token := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader}})
	j := runWith(t, s, token.Text, "--on-change", "SIGHUP", "probe")
	j.up("1")
	servertest.Must(s.Admin.RevokeToken(t.Context(), token.ID))
	j.printsNext("access has been lost: stopping probe")
	j.printsNext("got SIGTERM")
	j.printsNext("revoked")
	j.ends(1)
}

func TestAnEnvironmentThatTheSystemRefusesIsUndone(t *testing.T) {
	s, j := running(t, "probe")
	// Each variable is within the limit for one; together they are over any system's.
	s.Put("large", `{"text": "`+strings.Repeat("x", 100<<10)+`"}`)
	items := `"A": 2`
	for i := range 70 {
		items += fmt.Sprintf(`, "LARGE_%d": "kvref://self/large"`, i)
	}
	s.Set("global", "{"+items+"}")
	j.prints("and 66 more: restarting")
	j.prints("argument list too long: going back")
	j.up("1")
	failsWith(t, s, "^cannot run probe: argument list too long$")
	j.exits()
}

func TestTheCacheStartsTheChildDuringAnOutage(t *testing.T) {
	s := startServer(t)
	cache := filepath.Join(t.TempDir(), "cache")
	run(t, s, "--cache", cache, "true").ends(0)
	s.Set("global", `{"A": 2}`)
	s.Stop()
	j := run(t, s, "--cache", cache, "probe")
	j.prints("using the cached configuration: .*refused")
	j.up("1")
	s.Restart()
	j.up("2")
	j.signal(unix.SIGTERM)
	j.ends(0)
}
