//go:build integration

package bench

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const (
	manyTenants = 10_000
	// A tenant has a bundle for each of these services, and one for itself.
	tenantServices = 9
)

func tenItems(prefix, value string) (items []api.Item) {
	for i := range 10 {
		items = append(items, api.Item{Key: fmt.Sprintf("%s.setting.%d", prefix, i), Value: fmt.Appendf(nil, "%q", value)})
	}
	return items
}

// fillTenants returns the tenants' names, in order. Each overrides the global
// keys app.*, and none the keys shared.*.
func fillTenants(b *testing.B, s *Server) (tenants []string) {
	bundles := []api.BundleChange{{Scope: "global", Items: append(tenItems("app", "the default"), tenItems("shared", "the default")...)}}
	var creating errgroup.Group
	creating.SetLimit(connections)
	for i := range manyTenants {
		tenant := fmt.Sprintf("tenant-%05d", i)
		tenants = append(tenants, tenant)
		creating.Go(func() error {
			return Refusal(s.Admin.CreateTenant(b.Context(), api.CreateTenant{ID: tenant, Edition: "pro"}))
		})
		bundles = append(bundles, api.BundleChange{Scope: "tenant=" + tenant, Items: tenItems("app", tenant)})
		for service := range tenantServices {
			bundles = append(bundles, api.BundleChange{
				Scope: fmt.Sprintf("tenant=%s,service=s%d", tenant, service), Items: tenItems("service", tenant),
			})
		}
	}
	WantCode(b, creating.Wait(), "")
	for batch := range slices.Chunk(bundles, 1000) {
		Must(s.Admin.Apply(b.Context(), api.ChangeSet{Bundles: batch}))
	}
	return tenants
}

func BenchmarkCachesAndPreviewsWithManyTenants(b *testing.B) {
	s := Spawn(b, Build(b))
	tenants := fillTenants(b, s)
	fmt.Printf("%s\n  %d tenants, %d bundles\n", b.Name(), len(tenants), 1+len(tenants)*(1+tenantServices))

	const metric = "keywell_resolve_merges_total"
	merges := func(tenants []string, want string) int {
		before := s.Metric(metric)
		for _, tenant := range tenants {
			got := Must(s.Admin.Resolve(b.Context(), api.Query{Tenant: tenant, Service: "s0"}, client.ResolveOptions{}))
			WantJSON(b, []any{len(got.Data), got.Data["app.setting.0"], got.Data["app.setting.1"]},
				fmt.Sprintf(`[30,%q,%q]`, cmp.Or(want, tenant), tenant))
		}
		return int(s.Metric(metric) - before)
	}
	filling := merges(tenants, "")
	s.Set("tenant="+tenants[0], `{"app.setting.0":"changed"}`)
	own, others := merges(tenants[:1], "changed"), merges(tenants[1:], "")
	verdict(b, filling == len(tenants) && own == 1 && others == 0,
		"of %d cached results, a write to one tenant cost it %d and the others %d, target 0", filling, own, others)

	// preview changes a global key, and checks that so many bundles shadow it.
	preview := func(key string, round int, affected []string, shadows int) time.Duration {
		item := api.Item{Key: key, Value: fmt.Appendf(nil, `"round %d"`, round)}
		began := time.Now()
		got := Must(s.Admin.Preview(b.Context(), api.Preview{Bundles: []api.BundleChange{{Scope: "global", Items: []api.Item{item}}}}))
		took := time.Since(began)
		if !slices.Equal(got.Affected.Tenants, affected) || got.ShadowCount != shadows || !got.Affected.OtherServices ||
			!slices.Equal(got.Data[key], item.Value) {
			b.Fatalf("%s is to be %s for %d tenants, with %d shadows", key, got.Data[key], len(got.Affected.Tenants), got.ShadowCount)
		}
		return took.Round(time.Millisecond)
	}
	everyone := append([]string{"default"}, tenants...)
	s.Restart()
	first := preview("shared.setting.0", 0, everyone, 0)
	var later, shadowed []time.Duration
	for round := range *rounds {
		later = append(later, preview(fmt.Sprint("shared.setting.", (round+1)%10), round, everyone, 0))
		shadowed = append(shadowed, preview(fmt.Sprint("app.setting.", round%10), round, everyone[:1], len(tenants)))
	}
	verdict(b, first < time.Second, "the first preview for every tenant after a restart took %v, target under 1 s", first)
	verdict(b, percentile(later, 50) < time.Second, "later ones took %v (%v to %v), target under 1 s", percentile(later, 50),
		slices.Min(later), slices.Max(later))
	fmt.Printf("  one of a key that each tenant overrides took %v\n", percentile(shadowed, 50))
}
