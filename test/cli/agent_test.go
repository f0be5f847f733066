//go:build unix

package cli_test

import (
	"strings"
	"syscall"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestTheAgentRestartsAProgramWithItsRotatedPassword(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Put("db", `{"password": "one"}`)
	s.Set("service=billing", `{"PASSWORD": "kvref://self/db"}`)
	j := adminOf(t, s).agent().starts("run", "--service", "billing", "--settle", "0", "--", "sh", "-c",
		`echo "password $PASSWORD"; [ "$PASSWORD" = one ] || exit 7; exec sleep 600`)
	j.prints("^password one$")
	s.Put("db", `{"password": "two"}`)
	j.prints("^password two$")
	j.ends(7)
}

func TestTheAgentKeepsAFileCurrent(t *testing.T) {
	r := newRendering(t)
	j := adminOf(t, r.Server).agent().starts(r.args()...)
	j.prints("wrote revision")
	r.holds("hunter1 a")
	r.Put("db", `{"password": "hunter2"}`)
	j.prints("wrote revision")
	r.holds("hunter2 a")
	j.stopsOn(syscall.SIGTERM)
}

func TestTheAgentUsesTheLoginThatKeywellSaved(t *testing.T) {
	t.Parallel()
	s, u := servertest.Start(t), newUser(t)
	s.Set("global", `{"A": 1}`)
	u.with("KEYWELL_ADDR="+s.URL).agent().fails(1, "not logged in", "run", "env")
	if _, stderr, status := u.try(s.Settings.AdminToken, "login", s.URL); status != 0 {
		t.Fatal(stderr)
	}
	wantMatch(t, u.agent().succeeds("run", "env"), "^A=1$")
}

func TestTheAgentHasRunAndRenderAsKeywellDoesAndNothingElse(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	for _, name := range []string{"run", "render"} {
		want := strings.ReplaceAll(u.succeeds("help", name), "  keywell ", "  keywell-agent ")
		if got := u.agent().succeeds("help", name); got != want {
			t.Errorf("got:\n%s\nwant:\n%s", got, want)
		}
	}
	wantMatch(t, u.agent().succeeds("help"), `^Available Commands:\n  help .*\n  render .*\n  run .*\n  version .*\n\n`)
	wantMatch(t, u.agent().succeeds("version"), `^keywell-agent \S+ \(go`)
	u.agent().fails(2, "unknown command \"server\"\nSee `keywell-agent --help`", "server")
}
