package config_test

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestAPreviewAndADryRunShowWhoIsReachedAndWhoIsShadowed(t *testing.T) {
	s, _, _ := twoTenants(t)
	op, ctx := operator(t, s), t.Context()
	s.Set("global", `{"pool":10,"other":1}`)
	s.Set("tenant=rival", `{"pool":20}`)
	s.Set("service=own", `{"pool":30,"other":2}`)
	s.Set("service=plain", `{"other":3}`)
	Must(op.rule("small", `{"scope":"global","key":"pool","expression":"value < 100"}`))
	before := s.Revision()

	change := []api.BundleChange{{Scope: "global", Items: one("pool", "11").Items}}
	preview := Must(op.Preview(ctx, api.Preview{Query: api.Query{Tenant: "acme"}, Bundles: change}))
	WantJSON(t, []any{preview.Data, differences(preview.Diff), preview.Violations}, `[{"other":1,"pool":11},["pool: 10 -> 11"],[]]`)
	for _, impact := range []*api.Impact{
		&preview.Impact, Must(op.MergeBundle(ctx, "global", one("pool", "11"), dryRun)).Impact,
		Must(op.Plan(ctx, api.ChangeSet{Bundles: change})).Impact,
	} {
		slices.SortFunc(impact.ShadowedBy, func(a, b api.Shadow) int { return strings.Compare(a.Scope, b.Scope) })
		WantJSON(t, impact,
			`{"shadowedBy":[{"scope":"service=own","keys":["pool"]},{"scope":"tenant=rival","keys":["pool"]}],"shadowCount":2,`+
				`"affected":{"tenants":["acme","default"],"services":["plain"],"otherServices":true}}`)
	}
	WantJSON(t, Must(op.MergeBundle(ctx, "tenant=acme,service=own", one("pool", "11"), dryRun)).Affected,
		`{"tenants":["acme"],"services":["own"],"otherServices":false}`)
	WantJSON(t, Must(op.MergeBundle(ctx, "tenant=acme", one("pool", "10"), dryRun)).Affected,
		`{"tenants":[],"services":[],"otherServices":false}`)

	change[0].Items = one("pool", "100").Items
	wantViolations(t, Must(op.Preview(ctx, api.Preview{Bundles: change})).Violations, "error expression global pool small")
	WantCode(t, Refusal(op.Plan(ctx, api.ChangeSet{Bundles: change})), api.CodeInvalid)
	WantJSON(t, s.Revision()-before, `0`)
}

func TestAWriteToOneTenantLeavesTheOthersCachedResults(t *testing.T) {
	s, acme, rival := twoTenants(t)
	Must(operator(t, s).rule("small", `{"scope":"global","key":"k","expression":"value < 100"}`))
	Must(acme.set("tenant=acme", `{"k":1}`))
	Must(rival.set("tenant=rival", `{"k":1}`))
	merges := func(u user) float64 {
		before := s.Metric("keywell_resolve_merges_total")
		Must(u.Resolve(t.Context(), api.Query{}, client.ResolveOptions{}))
		return s.Metric("keywell_resolve_merges_total") - before
	}
	WantJSON(t, []float64{merges(acme), merges(rival), merges(acme)}, `[1,1,0]`)
	Must(acme.set("tenant=acme", `{"k":2}`))
	Must(acme.rule("own", `{"scope":"tenant=acme","key":"x","forbidden":true}`))
	WantJSON(t, []float64{merges(acme), merges(rival)}, `[1,0]`)
}

// In generation n every key is n, the bundle of the service has only a key of
// that generation, and the bundle of the tag exists if n is even.
func TestPromiseAtomic_NoWatcherSeesPartOfAChangeSet(t *testing.T) {
	s, q := Start(t), api.Query{Env: "x", Service: "s", Tags: []string{"t"}}
	nodes := []*Server{s}
	if s.Settings.Database != "" {
		nodes = append(nodes, s.Join())
	}
	apply := func(n int) int64 {
		set := generation(n)
		tag := api.BundleChange{Scope: "tag=t", Delete: true}
		if n%2 == 0 {
			tag = api.BundleChange{Scope: "tag=t", Items: one("even", fmt.Sprint(n)).Items}
		}
		set.Bundles = append(set.Bundles, tag, api.BundleChange{
			Scope: "service=s", Items: one(fmt.Sprint("only", n), fmt.Sprint(n)).Items, Replace: true,
		})
		return Must(nodes[n%len(nodes)].Admin.Apply(t.Context(), set)).Revision
	}
	s.Set("global", `{"a":"kvref://self/a","b":"kvref://self/b"}`)
	base := apply(0)
	const last = 60
	var watchers sync.WaitGroup
	for _, node := range nodes {
		Must(node.Admin.Resolve(t.Context(), q, client.ResolveOptions{MinRevision: base}))
		pull, stop := iter.Pull2(node.Admin.Watch(t.Context(), q, ""))
		defer stop()
		first, err, _ := pull()
		WantCode(t, err, "")
		watchers.Go(func() {
			for data, n := first.Snapshot.Data, int64(0); n < last; {
				event, err, _ := pull()
				if err != nil {
					t.Error(err)
					return
				}
				patch(data, event.Changed.Patch)
				n = event.Changed.Revision - base
				want := fmt.Sprintf(`{"a":"kvref://self/a","b":"kvref://self/b","c":%d,"d":%[1]d,"even":%[1]d,"only%[1]d":%[1]d}`, n)
				if n%2 == 1 {
					want = strings.Replace(want, fmt.Sprintf(`"even":%d,`, n), "", 1)
				}
				if encoded(data) != want || !slices.Equal(event.Changed.Rotated, []string{"a", "b"}) {
					t.Errorf("generation %d is %s, with %q rotated", n, data, event.Changed.Rotated)
				}
			}
		})
	}
	for n := range last {
		apply(n + 1)
	}
	watchers.Wait()
}

func TestAPreviewSeesAServiceThatOnlyAnExpressionNames(t *testing.T) {
	s := Start(t)
	op := operator(t, s)
	s.Set("global", `{"a":1}`)
	s.Set("env=x", `{"a":3}`)
	s.Tenant("acme", "")
	s.Set("tenant=default", `{"a":3}`)
	Must(op.rule("r", `{"scope":"global","key":"a","expression":"service != 's' || value != 3","force":true}`))
	preview := Must(op.Preview(t.Context(), api.Preview{Bundles: []api.BundleChange{{Scope: "global", Items: one("a", "2").Items}}}))
	WantJSON(t, preview.Affected, `{"tenants":["acme","default"],"services":[],"otherServices":true}`)
}
