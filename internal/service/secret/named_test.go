package secret_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/secret"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
	"github.com/keywell-project/keywell/internal/testkit/vaulttest"
)

func wantReply(t *testing.T, got Reply, status int, parts ...string) {
	t.Helper()
	if got.Status != status || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(got.Body, part) }) {
		t.Fatalf("got %d %s, want %d with %q", got.Status, got.Body, status, parts)
	}
}

func TestANamedSecretIsAnOrdinaryOneWhoseValueIsNeverShown(t *testing.T) {
	s := Start(t)
	wantReply(t, s.AsAdmin("PUT /secrets/prod-pg", `{"value":"zero"}`), http.StatusNotFound)
	wantReply(t, s.AsAdmin("POST /secrets", `{"name":"Prod-PG","value":"hunter1"}`), http.StatusCreated, `"name":"prod-pg","created_at"`)
	wantReply(t, s.AsAdmin("POST /secrets", `{"name":"prod-pg","value":"other"}`), http.StatusConflict)
	wantReply(t, s.AsAdmin("PUT /secrets/PROD-pg", `{"value":"hunter2"}`), http.StatusOK, `"name":"prod-pg","updated_at"`)
	got := Must(s.Admin.GetSecret(t.Context(), api.SecretVersion{Path: "prod-pg"}))
	WantJSON(t, []any{got.Version, got.Values}, `[2,{"value":"hunter2"}]`)

	s.Put("deep/path", `{"value":1}`)
	for _, route := range []string{"GET /secrets", "GET /secrets/prod-pg"} {
		reply := s.AsAdmin(route, "")
		wantReply(t, reply, http.StatusOK, "prod-pg", "created_at", "updated_at")
		if strings.Contains(reply.Body, "hunter") || strings.Contains(reply.Body, "deep") {
			t.Errorf("%s gives %s", route, reply.Body)
		}
	}
	for _, name := range []string{"", "a/b", "a.b", "é", strings.Repeat("a", 129)} {
		wantReply(t, s.AsAdmin("POST /secrets", fmt.Sprintf(`{"name":%q,"value":"v"}`, name)), http.StatusBadRequest,
			"^[a-zA-Z0-9_-]{1,128}$")
	}
	wantReply(t, s.AsAdmin("POST /secrets", `{"name":"a"}`), http.StatusBadRequest, "value")

	s.Set("global", `{"p":"kvref://self/prod-pg"}`)
	for range 2 {
		wantReply(t, s.AsAdmin("DELETE /secrets/prod-pg", ""), http.StatusNoContent)
	}
	wantReply(t, s.AsAdmin("GET /secrets/prod-pg", ""), http.StatusNotFound)
	wantReply(t, s.AsAdmin("GET /secrets", ""), http.StatusOK, `{"secrets":[]}`)
	wantReply(t, s.AsAdmin("POST /secrets", `{"name":"prod-pg","value":"again"}`), http.StatusCreated)
}

func TestOfConcurrentCreatesExactlyOneWins(t *testing.T) {
	corp := vaulttest.Fake(t, "corp")
	s := Start(t, func(s *server.Settings) {
		s.Vaults = []secret.VaultSettings{{Settings: corp.Settings, Grants: map[string][]string{"acme": {"x/"}}}}
	})
	Must(s.Admin.CreateTenant(t.Context(), api.CreateTenant{ID: "acme"}))
	Must(s.Admin.UpdateTenant(t.Context(), "acme", api.UpdateTenant{DefaultVault: new("corp")}))
	create := func(tenant, name string, value int) Reply {
		return s.AsAdmin("POST /secrets", fmt.Sprintf(`{"name":%q,"value":"%d"}`, name, value), api.HeaderTenant, tenant)
	}
	for _, tenant := range []string{"default", "acme"} {
		statuses := make([]int, 16)
		var creates sync.WaitGroup
		for i := range statuses {
			creates.Go(func() { statuses[i] = create(tenant, "race", i).Status })
		}
		creates.Wait()
		got := Must(s.Client(s.Settings.AdminToken, tenant).GetSecret(t.Context(), api.SecretVersion{Path: "race"}))
		WantJSON(t, got.Values, fmt.Sprintf(`{"value":"%d"}`, slices.Index(statuses, http.StatusCreated)))
		WantJSON(t, slices.DeleteFunc(statuses, func(status int) bool { return status == http.StatusConflict }), `[201]`)
	}

	// One that is on its way to its vault already counts, and a vault that is away holds no delete up.
	var meanwhile Reply
	corp.Intercept(func(op, _ string, proceed func()) int {
		if op == "set" {
			meanwhile = create("acme", "slow", 2)
		}
		proceed()
		return 0
	})
	wantReply(t, create("acme", "slow", 1), http.StatusCreated)
	wantReply(t, meanwhile, http.StatusConflict, "being created")
	corp.Intercept(func(string, string, func()) int { return http.StatusServiceUnavailable })
	wantReply(t, s.AsAdmin("DELETE /secrets/slow", "", api.HeaderTenant, "acme"), http.StatusNoContent)
	wantReply(t, s.AsAdmin("GET /secrets/slow", "", api.HeaderTenant, "acme"), http.StatusNotFound)
	corp.Intercept(nil)
	wantReply(t, create("acme", "slow", 3), http.StatusCreated)
}

func TestACredentialsChangesAreEventsWithoutItsValue(t *testing.T) {
	s := Start(t)
	s.Tenant("acme", "")
	send := func(method, body string) Reply {
		return s.AsAdmin(method+" /v1/credentials/CRM/api_key", body, "X-Project-ID", "acme")
	}
	wantReply(t, send("PUT", `{"value":null}`), http.StatusUnprocessableEntity, "nullable")
	wantReply(t, send("PUT", `{}`), http.StatusBadRequest, "value")
	wantReply(t, send("PUT", `{"value":null,"nullable":true}`), http.StatusOK, `"version":"v1"`)
	wantReply(t, send("GET", ""), http.StatusOK, `"value":null`)
	wantReply(t, send("PUT", `{"value":"hunter2"}`), http.StatusOK,
		`{"data_source_id":"CRM","var_name":"api_key","version":"v2","updated_at"`)
	wantReply(t, send("GET", ""), http.StatusOK, `"value":"hunter2","version":"v2"`)
	wantReply(t, s.AsAdmin("GET /v1/credentials/CRM/api_key", ""), http.StatusNotFound)
	wantReply(t, s.AsAdmin("GET /v1/credentials/CRM/a%2Fb", ""), http.StatusBadRequest, "var_name")
	wantReply(t, s.AsAdmin("GET /v1/credentials/CRM/api_key", "", "X-Project-ID", "acme", api.HeaderTenant, "default"),
		http.StatusBadRequest)
	wantReply(t, send("DELETE", ""), http.StatusNoContent)
	wantReply(t, send("GET", ""), http.StatusNotFound, "DELETED")

	var heard []string
	for _, event := range Must(s.Events(s.Admin, api.EventQuery{After: "0", Type: "secret.*"})) {
		heard = append(heard, event.Type+" "+event.Subject)
		if strings.Contains(fmt.Sprint(event), "hunter2") {
			t.Errorf("got %+v", event)
		}
	}
	const path = " credentials/CRM/api_key"
	WantJSON(t, heard, `["keywell.v1.secret.created`+path+`","keywell.v1.secret.rotated`+path+`","keywell.v1.secret.deleted`+path+`"]`)
}

func TestAWriterWhoMayNotReadCannotSendAnOldValueToANewHost(t *testing.T) {
	s, ctx := Start(t), t.Context()
	put := func(by *client.Client, hosts ...string) error {
		return Refusal(by.PutSecret(ctx, api.PutSecret{Path: "k", Values: api.Values(`{"value":"v"}`), AllowedHosts: hosts}))
	}
	hosts := func() []string { return Must(s.Admin.SecretMetadata(ctx, api.SecretSettings{Path: "k"})).AllowedHosts }
	writer := s.Client(s.Token(api.CreateToken{
		Policy: api.Policy{Role: api.RoleEditor, Paths: []string{"k"}, Permissions: []api.Permission{api.PermWrite, api.PermUse}},
	}).Text, "")
	allow := func(hosts ...string) error {
		return Refusal(writer.SecretMetadata(ctx, api.SecretSettings{Path: "k", AllowedHosts: hosts}))
	}

	WantCode(t, put(s.Admin, "*.CRM.example", "db.example:5432"), "")
	for _, wider := range []string{"evil.example", "crm.example", "db.example", "evilcrm.example"} {
		WantCode(t, allow("*.crm.example", wider), api.CodeDenied, "read")
	}
	WantCode(t, allow("eu.crm.example:443"), "")
	WantCode(t, put(writer, "eu.crm.example:443", "own.example"), "")
	WantCode(t, put(writer), "")
	Must(s.Admin.RotateKey(ctx, api.RotateKey{Tenant: "default"}))
	s.AwaitTimers()
	WantJSON(t, hosts(), `["eu.crm.example:443","own.example"]`)
	Must(writer.RollbackSecret(ctx, api.RollbackSecret{Path: "k", Version: 1}))
	WantJSON(t, hosts(), `["eu.crm.example:443"]`)

	for _, bad := range []string{
		"", "*", "*.com", "*.0.0.1", "https://a.example", "a.example/x", "a.example:0", "a.example:70000", "a*.example",
	} {
		WantCode(t, put(s.Admin, bad), api.CodeInvalid, "allowedHosts[0]")
	}
}
