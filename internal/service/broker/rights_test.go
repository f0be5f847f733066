package broker_test

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestACredentialGoesOnlyToItsAllowedHosts(t *testing.T) {
	inBoth(t, func(t *testing.T, s *scene) {
		other := newOutside(t)
		WantCode(t, Refusal(s.via.Fetch(t.Context(), s.request(strings.Replace(withKey, "CRM", other.URL, 1), nil))), api.CodeDenied,
			other.host, keyPath)

		s.crm.handle(func(w http.ResponseWriter, r *http.Request) {
			if to := r.URL.Query().Get("to"); to != "" {
				http.Redirect(w, r, to, http.StatusTemporaryRedirect)
			}
		})
		const redirected = `{"url":"CRM?to={{p}}","headers":{"X-Key":"{{key}}"}}`
		Must(s.fetch(redirected, "/moved"))
		WantJSON(t, []any{s.crm.last().URL.Path, s.crm.last().Header.Get("X-Key") == key, s.crm.last().Referer()}, `["/moved",true,""]`)
		WantCode(t, Refusal(s.fetch(redirected, other.URL)), api.CodeUpstream, "allowedHosts")
		WantJSON(t, len(other.got()), `0`)

		Must(s.Admin.SecretMetadata(t.Context(), api.SecretSettings{Path: keyPath, AllowedHosts: []string{}}))
		s.await(api.CodeDenied, "no allowedHosts")
	})
}

func TestTheCallerNeedsUseAndNoMore(t *testing.T) {
	inBoth(t, func(t *testing.T, s *scene) {
		WantJSON(t, s.sent() == key, `true`)
		WantCode(t, Refusal(s.Client(s.caller.Text, "").GetCredential(t.Context(), keyRef)), api.CodeDenied)
		WantCode(t, Refusal(s.Client(s.caller.Text, "").BrokerLoan(t.Context(), api.AskLoan{Path: keyPath})), api.CodeDenied)

		req := s.request(withKey, nil)
		req.Credentials["key"] = api.CredentialRef{DataSource: "billing", Variable: "api_key"}
		WantCode(t, Refusal(s.via.Fetch(t.Context(), req)), api.CodeDenied, "use")
		req.Credentials["key"] = api.CredentialRef{DataSource: "crm", Variable: "absent"}
		WantCode(t, Refusal(s.via.Fetch(t.Context(), req)), api.CodeNotFound, "credentials/crm/absent")
		req.Credentials["key"] = api.CredentialRef{DataSource: "crm", Variable: "../billing/api_key"}
		WantCode(t, Refusal(s.via.Fetch(t.Context(), req)), api.CodeMalformed, "var_name")

		s.AsAdmin("DELETE /v1/credentials/crm/api_key", "")
		s.await(api.CodeDeleted)
		s.rotate("next")
		s.await("")
		Must(s.Admin.RevokeToken(t.Context(), s.caller.ID))
		s.await(api.CodeUnauthenticated)
	})
}

func TestPromiseIsolated_ACallerUsesOnlyItsOwnTenantsCredentials(t *testing.T) {
	inBoth(t, func(t *testing.T, s *scene) {
		s.sent()
		s.Tenant("acme", "")
		token := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleAdmin, Tenant: "acme"}}).Text
		for tenant, code := range map[string]api.Code{"": api.CodeNotFound, "default": api.CodeDenied} {
			via := Must(client.New(client.Settings{Addr: s.url, Token: token, Tenant: tenant}))
			WantCode(t, Refusal(via.Fetch(t.Context(), s.request(withKey, nil))), code)
		}
	})
}

func TestPromiseAudited_EachUseHasItsCallerRunAndVersion(t *testing.T) {
	inBoth(t, func(t *testing.T, s *scene) {
		s.rotate("second")
		for range 3 {
			s.sent()
		}
		for _, r := range s.audited("secret.use", 3) {
			WantJSON(t, []any{r.Actor, r.Tenant, r.Resource, r.Version, r.RunID, r.Outcome, strings.Contains(r.Reason, s.crm.host)},
				`["workflow","default","credentials/crm/api_key",2,"nightly-17","ok",true]`)
		}
		r := s.audited("broker.fetch", 3)[0]
		WantJSON(t, []any{r.ActorID == s.caller.ID, r.Resource, r.RunID, strings.Contains(r.Reason, "200, with "+keyPath+"@2")},
			`[true,"crm/contacts","nightly-17",true]`)
		if Must(s.Admin.SecretUsage(t.Context(), keyPath)).LastReadAt == nil {
			t.Error("a use does not count as a read")
		}
	})
}

func TestWithoutAllowNetworksNothingPrivateIsDialled(t *testing.T) {
	s := Start(t, func(s *server.Settings) {
		s.Broker.Dial = func(_ context.Context, _, address string) (net.Conn, error) {
			t.Errorf("%s was dialled", address)
			return nil, errors.New("unplugged")
		}
	})
	WantCode(t, Refusal(s.Admin.Fetch(t.Context(), api.Fetch{Spec: api.FetchSpec{Source: api.FetchSource{URL: s.URL}}})),
		api.CodeDenied, "allowNetworks")
	Must(s.Admin.CreateConnection(t.Context(), api.CreateConnection{
		Name: "db", Source: api.Source{Type: api.SourcePostgres, Host: "127.0.0.1", User: "u", Database: "d"},
	}))
	WantCode(t, Refusal(s.Admin.Discover(t.Context(), "db")), api.CodeDenied, "allowNetworks")
}

func TestABrokerReportsOnlyWhatItsAttributionTokenCovers(t *testing.T) {
	s := newScene(t)
	asBroker := s.Client(s.brokerToken().Text, "")
	attribution := Must(asBroker.BrokerPermit(t.Context(), api.AskPermit{
		Token: api.SecretText(s.caller.Text), Paths: []string{keyPath},
	})).Ticket
	trace := strings.Repeat("1", 32)
	WantCode(t, asBroker.BrokerReport(t.Context(), api.BrokerReport{Uses: []api.BrokerUse{
		{Ticket: attribution, Path: keyPath, TraceID: trace}, {Ticket: attribution, Path: "another", TraceID: trace},
		{Ticket: []byte("forged"), Path: keyPath, TraceID: trace},
	}}), "")
	s.audited("secret.use", 1)
	WantJSON(t, s.audited("broker.report", 1)[0].Reason, `"2 uses were reported without a valid ticket"`)
}
