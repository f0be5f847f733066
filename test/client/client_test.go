package client_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestTextThatIsNotUTF8IsRefusedAndNotAltered(t *testing.T) {
	t.Parallel()
	const bad = "caf\xe9"
	s := servertest.Start(t)
	c, ctx, none := s.Admin, t.Context(), client.WriteOptions{}
	items := func(key, value string) []api.Item { return []api.Item{{Key: key, Value: []byte(value)}} }
	failure := func(_ any, err error) error { return err }
	for field, err := range map[string]error{
		"key":    failure(c.Apply(ctx, api.ChangeSet{Bundles: []api.BundleChange{{Scope: "global", Items: items(bad, "1")}}})),
		"remove": failure(c.MergeBundle(ctx, "global", api.WriteBundle{Remove: []string{bad}}, none)),
		"reason": failure(c.DeleteBundle(ctx, "global", bad, none)),
		"name":   failure(c.CreateToken(ctx, api.CreateToken{Name: bad, Policy: api.Policy{Role: api.RoleReader}})),
		"paths":  failure(c.CreateToken(ctx, api.CreateToken{Name: "a", Policy: api.Policy{Role: api.RoleReader, Paths: []string{bad}}})),
		"value":  failure(c.MergeBundle(ctx, "global", api.WriteBundle{Items: items("a", `"`+bad+`"`)}, none)),
	} {
		if api.CodeOf(err) != api.CodeInvalid || !strings.Contains(err.Error(), field) || !strings.Contains(err.Error(), "UTF-8") {
			t.Errorf("%s: got %v", field, err)
		}
	}
}

func TestTheEnvironmentNamesTheServerTokenAndTenant(t *testing.T) {
	s := servertest.Start(t)
	s.Tenant("acme", "")
	s.Set("tenant=acme", `{"a": "acme's"}`)
	file := filepath.Join(t.TempDir(), "token")
	writeFile(t, file, s.Settings.AdminToken+"\n")
	t.Setenv("KEYWELL_ADDR", s.URL)
	t.Setenv("KEYWELL_TENANT", "acme")
	for token, file := range map[string]string{"": file, s.Settings.AdminToken: "not read"} {
		t.Setenv("KEYWELL_TOKEN", token)
		t.Setenv("KEYWELL_TOKEN_FILE", file)
		startLive(t, newClient(t, client.SettingsFromEnv()), client.LiveOptions{}).expect("a", "acme's")
	}
}
