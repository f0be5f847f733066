//go:build integration

package backup_test

import (
	"fmt"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestARestoreSplitsAClusterByTenant(t *testing.T) {
	postgres := daemontest.Postgres(t)
	first, ctx := Start(t, On(postgres.NewDatabase())), t.Context()
	first.Set("global", `{"password":"kvref://self/db"}`)
	tokens := map[string]string{}
	for _, tenant := range []string{"acme", "globex"} {
		first.Tenant(tenant, "")
		tokens[tenant] = first.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleAdmin, Tenant: tenant}}).Text
		Must(first.Client(tokens[tenant], "").PutSecret(ctx, api.PutSecret{Path: "db", Values: fmt.Appendf(nil, `{"v":"of %s"}`, tenant)}))
	}

	second := first.Join(func(s *server.Settings) {
		s.Database, s.RootKey = postgres.NewDatabase(), seal.NewRootText()+","+s.RootKey
		Must(server.Restore(ctx, *s, asFile(take(t, first)), false))
	})
	Must(second.Admin.RotateKey(ctx, api.RotateKey{Root: true}))
	Must(first.Admin.DeleteTenant(ctx, "globex"))
	Must(second.Admin.DeleteTenant(ctx, "acme"))

	for tenant, clusters := range map[string][2]*Server{"acme": {first, second}, "globex": {second, first}} {
		own, other := clusters[0], clusters[1]
		own.Set("tenant="+tenant, `{"moved":true}`)
		resolve := func(s *Server) (api.Resolved, error) {
			return s.Client(tokens[tenant], "").Resolve(ctx, api.Query{}, client.ResolveOptions{Secrets: true})
		}
		WantJSON(t, Must(resolve(own)).Data, `{"moved":true,"password":"of `+tenant+`"}`)
		WantCode(t, Refusal(resolve(other)), api.CodeUnauthenticated)
		WantJSON(t, own.CountRows("secrets"), `[1]`)
		if report := Must(own.Admin.VerifyAudit(ctx, api.VerifyAudit{})); len(report.Damage) > 0 || len(report.Chains) == 0 {
			t.Errorf("the audit log of %s's cluster: %+v", tenant, report)
		}
	}
	if err := Refusal(server.Verify(ctx, first.Settings, asFile(take(t, second)))); err == nil {
		t.Error("the first cluster's root key opens a backup of the second")
	}
}
