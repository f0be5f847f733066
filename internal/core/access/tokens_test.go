package access_test

import (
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
