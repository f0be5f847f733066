//go:build integration

package bench

import (
	"context"
	"fmt"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// Two equal servers, of which one also has a tenant that writes flat out on 64
// connections, and pays no heed to its 429s.
func BenchmarkReadsBesideANoisyTenant(b *testing.B) {
	binary := Build(b)
	beside, alone := Spawn(b, binary), Spawn(b, binary)
	besideReads, _ := secretReads(b, beside)
	aloneReads, _ := secretReads(b, alone)
	Must(beside.Admin.CreateTenant(b.Context(), api.CreateTenant{
		ID: "noisy", TenantSettings: api.TenantSettings{Limits: api.Limits{RequestsPerSecond: 100}},
	}))
	noisy := beside.Client(beside.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleAdmin, Tenant: "noisy"}}).Text, "")
	noise := func() (stop func()) {
		ctx, cancel := context.WithCancel(b.Context())
		var flood sync.WaitGroup
		for i := range connections {
			flood.Go(func() {
				for ctx.Err() == nil {
					_, _ = noisy.PutSecret(ctx, api.PutSecret{Path: fmt.Sprint(i), Values: api.Values(`{"v":1}`)})
				}
			})
		}
		return func() { cancel(); flood.Wait() }
	}
	var with, without []float64
	for range *rounds {
		stop := noise()
		with = append(with, load(b, overHTTP("", beside.URL, besideReads), *roundTime).rate)
		stop()
		without = append(without, load(b, overHTTP("", alone.URL, aloneReads), *roundTime).rate)
	}
	ratio := percentile(with, 50) / percentile(without, 50)
	fmt.Printf("%s\n  %.0f/s beside it, %.0f/s alone\n", b.Name(), percentile(with, 50), percentile(without, 50))
	verdict(b, ratio >= 0.7, "ratio %.2f, target 0.70 or more", ratio)
}
