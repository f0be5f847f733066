package cli_test

import (
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestSetMarksAndUnmarksFlagsAndKeepsOtherMetadata(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	u := adminOf(t, s)
	wantMetadata := func(want string) {
		t.Helper()
		servertest.WantJSON(t, servertest.Must(s.Admin.GetBundle(t.Context(), "global", 0)).Items[0].Metadata, want)
	}
	u.succeeds("config", "set", "--scope", "global", "dark=true", "--flag")
	u.succeeds("config", "set", "--scope", "global", "dark=false")
	wantMatch(t, s.AsAdmin("POST /ofrep/v1/evaluate/flags/dark", "").Body, `"value":false`)
	u.succeeds("config", "set", "--scope", "global", "dark=false", "--flag=false")
	wantMetadata(`null`)

	s.AsAdmin("POST /v1/bundles/global", `{"items": [{"key": "dark", "value": true, "metadata": {"owner": "web"}}]}`, "If-Match", "*")
	u.succeeds("config", "set", "--scope", "global", "dark=true", "--flag")
	wantMetadata(`{"flag":true,"owner":"web"}`)
	wantMatch(t, u.succeeds("config", "set", "--scope", "global", "dark=true", "--flag"), `Nothing to change`)
	u.succeeds("config", "set", "--scope", "global", "dark=true", "--flag=false")
	wantMetadata(`{"owner":"web"}`)

	u.succeeds("config", "delete", "--scope", "global")
	u.succeeds("config", "set", "--scope", "global", "dark=true", "--flag")
	wantMetadata(`{"flag":true}`)
}
