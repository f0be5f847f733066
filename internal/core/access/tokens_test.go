package access_test

import (
	"sync"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestMakingATokenRemovesItsTenantsLongExpiredOnes(t *testing.T) {
	var clock Clock
	s := Start(t, func(s *server.Settings) { s.Now = clock.Now })
	s.Tenant("acme", "")
	acme := api.Policy{Role: api.RoleReader, Tenant: "acme"}
	s.Token(api.CreateToken{Name: "old", Policy: acme, TTL: "1h"})
	s.Token(api.CreateToken{Name: "recent", Policy: acme, TTL: "48h"})
	s.Token(api.CreateToken{Name: "lasting", Policy: acme})
	s.Token(api.CreateToken{Name: "unbound", Policy: api.Policy{Role: api.RoleReader}, TTL: "1h"})
	clock.Skip(8 * 24 * time.Hour)
	s.Token(api.CreateToken{Name: "new", Policy: acme})
	left := map[string]bool{}
	for _, token := range Must(s.Admin.ListTokens(t.Context(), client.Page{})).Tokens {
		left[token.Name] = true
	}
	WantJSON(t, []bool{left["old"], left["recent"], left["lasting"], left["unbound"], left["new"]}, `[false,true,true,true,true]`)
}

func TestATenantHasALimitOnTokensThatExpiredOnesDoNotUseUp(t *testing.T) {
	var clock Clock
	s := Start(t, func(s *server.Settings) { s.Now = clock.Now })
	s.Tenant("acme", "")
	req := api.CreateToken{Name: "ci", Policy: api.Policy{Role: api.RoleReader, Tenant: "acme"}, TTL: "1h"}
	var makers sync.WaitGroup
	for range 50 {
		makers.Go(func() {
			for range 200 {
				Must(s.Admin.CreateToken(t.Context(), req))
			}
		})
	}
	makers.Wait()
	const create = ` POST /v1/tokens {"name":"n","role":"reader","tenant":`
	expect(t, s, s.Settings.AdminToken, "429"+create+`"acme"}`, "200"+create+`"default"}`)
	clock.Skip(2 * time.Hour)
	expect(t, s, s.Settings.AdminToken, "200"+create+`"acme"}`)
}
