//go:build integration

package access_test

import (
	"sync"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// It needs no outside server, but filling the real limit is too slow for `make test`.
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
