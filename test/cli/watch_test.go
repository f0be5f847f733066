package cli_test

import (
	"os"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestWatchPrintsChangesAndRotationsButNoSecret(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Put("db", `{"password":"hunter2"}`)
	s.Set("env=prod", `{"pool":1,"pw":"kvref://self/db"}`)
	u := adminOf(t, s)

	watch := u.starts("watch", "--env", "prod")
	watch.prints("revision 3 has 2 keys$")
	watch.prints(`^  pw +kvref://self/db$`)
	s.Set("env=prod", `{"pool":2,"a/b~":"\u001b"}`)
	watch.prints(`^\+ a/b~ +"\\u001b"$`)
	watch.prints(`^~ pool +2$`)
	s.Put("db", `{"password":"swordfish"}`)
	watch.prints(`^~ pw +\(its secret changed\)$`)
	u.succeeds("config", "unset", "--scope", "env=prod", "pool")
	watch.prints(`^- pool`)

	if output := watch.stopsOn(os.Interrupt); strings.Contains(output, "hunter2") || strings.Contains(output, "swordfish") {
		t.Errorf("the output has a secret:\n%s", output)
	}
}

func TestWatchOutlivesARestartOfTheServer(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Set("global", `{"pool":1}`)

	watch := adminOf(t, s).starts("watch", "-o", "json")
	const snapshot = `^\{"event":"ConfigSnapshot","id":".+","data":\{"pool":1\},"eTag":".+","revision":2\}$`
	watch.prints(snapshot)
	s.Stop()
	watch.prints("connecting again")
	s.Restart()
	watch.prints(snapshot)
	s.Set("global", `{"pool":2}`)
	watch.prints(`^\{"event":"ConfigChanged",.*"patch":\[\{"op":"replace","path":"/pool","value":2\}\],"rotated":\[\]\}$`)
}

func TestWatchEndsWhenItsTokenIsRevoked(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	token := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader}})

	watch := adminOf(t, s).with("KEYWELL_TOKEN=" + token.Text).starts("watch")
	watch.prints("has 0 keys")
	servertest.Must(s.Admin.RevokeToken(t.Context(), token.ID))
	wantMatch(t, watch.ends(1), "revoked\nRun `keywell login`")
}

func TestWatchFailsAtOnceWithoutAServer(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Stop()
	adminOf(t, s).fails(1, "Check that the server runs", "watch")
}
