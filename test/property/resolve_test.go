package property_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// The model is the design's text, with none of the server's code.
var weights = map[string]int{"env": 1, "edition": 2, "tenant": 4, "service": 8, "tag": 16, "instance": 32}

type modelItem struct {
	value   string
	changed int
}

type layered struct {
	s       *Server
	clock   int
	bundles map[string]map[string]modelItem
	// past has the items of each version, and nil for a deletion.
	past map[string][]map[string]string
	// eTags has each result seen so far, under its ETag and the other way round.
	eTags map[string]string
}

// Many scopes share a rank, so that the ties are exercised.
var anyScope = rapid.OneOf(
	rapid.SampledFrom([]string{"global", "tag=a", "tag=b", "tag=c", "tag=a,tag=b", "tag=b,tag=c"}),
	rapid.Custom(func(t *rapid.T) string {
		all := []string{"env=x", "edition=pro", "tenant=acme", "service=x", "tag=a", "tag=b", "instance=x"}
		picked := rapid.SliceOfNDistinct(rapid.IntRange(0, len(all)-1), 1, 3, rapid.ID).Draw(t, "selectors")
		var selectors []string
		for _, i := range slices.Sorted(slices.Values(picked)) {
			selectors = append(selectors, all[i])
		}
		return strings.Join(selectors, ",")
	}),
)

func (l *layered) values(scope string) map[string]string {
	values := map[string]string{}
	for key, it := range l.bundles[scope] {
		values[key] = it.value
	}
	return values
}

// become makes values a bundle's content, and checks the reply to that write.
func (l *layered) become(t *rapid.T, scope string, values map[string]string, merged bool, written api.BundleWritten) {
	if !maps.Equal(values, l.values(scope)) || values == nil || !merged && l.bundles[scope] == nil {
		l.clock++
		next := map[string]modelItem{}
		for key, value := range values {
			next[key] = l.bundles[scope][key]
			if next[key].value != value {
				next[key] = modelItem{value, l.clock}
			}
		}
		l.bundles[scope], l.past[scope] = next, append(l.past[scope], values)
		if values == nil {
			delete(l.bundles, scope)
		}
	}
	if written.Version != len(l.past[scope]) {
		t.Fatalf("%s is at version %d, want %d", scope, written.Version, len(l.past[scope]))
	}
}

func (l *layered) Write(t *rapid.T) {
	scope, keys := anyScope.Draw(t, "scope"), rapid.SampledFrom([]string{"a.x", "a.y", "b"})
	given := rapid.MapOf(keys, rapid.SampledFrom([]string{`1`, `"1"`, `{"p":1}`, `{"q":2}`, `null`})).Draw(t, "items")
	req, values, call := api.WriteBundle{Items: []api.Item{}, Force: true}, map[string]string{}, l.s.Admin.ReplaceBundle
	merged := rapid.Bool().Draw(t, "merge")
	if merged {
		values, call = l.values(scope), l.s.Admin.MergeBundle
		if key := keys.Draw(t, "remove"); given[key] == "" {
			req.Remove = []string{key}
			delete(values, key)
		}
	}
	for key, value := range given {
		req.Items, values[key] = append(req.Items, api.Item{Key: key, Value: []byte(value)}), value
	}
	l.become(t, scope, values, merged, Must(call(t.Context(), scope, req, client.WriteOptions{})))
}

func (l *layered) DeleteOrRollBack(t *rapid.T) {
	if len(l.past) == 0 {
		t.Skip()
	}
	scope := rapid.SampledFrom(slices.Sorted(maps.Keys(l.past))).Draw(t, "scope")
	target := rapid.IntRange(0, len(l.past[scope])).Draw(t, "version")
	switch {
	case target == 0 && l.bundles[scope] != nil:
		l.become(t, scope, nil, false, Must(l.s.Admin.DeleteBundle(t.Context(), scope, "", client.WriteOptions{})))
	case target > 0 && l.past[scope][target-1] != nil:
		req := api.RollbackBundle{BundleID: scope, TargetVersion: target}
		l.become(t, scope, l.past[scope][target-1], false, Must(l.s.Admin.RollbackBundle(t.Context(), req, client.WriteOptions{})))
	}
}

func (l *layered) trace(q api.Query) map[string][]api.TraceEntry {
	if q.Tenant == "acme" && q.Edition == "" {
		q.Edition = "pro"
	}
	named := []string{
		"global", "env=" + q.Env, "edition=" + q.Edition, "tenant=" + q.Tenant, "service=" + q.Service, "instance=" + q.Instance,
	}
	for _, tag := range q.Tags {
		named = append(named, "tag="+tag)
	}
	trace := map[string][]api.TraceEntry{}
	for scope, items := range l.bundles {
		for key, it := range items {
			unnamed := func(selector string) bool { return !slices.Contains(named, selector) }
			if strings.HasPrefix(key, q.Prefix) && !slices.ContainsFunc(strings.Split(scope, ","), unnamed) {
				trace[key] = append(trace[key], api.TraceEntry{Scope: scope, Version: len(l.past[scope]), Value: []byte(it.value)})
			}
		}
	}
	for key, entries := range trace {
		standing := func(e api.TraceEntry) []int {
			rank := 0
			for kind, weight := range weights {
				rank += weight * min(1, strings.Count(e.Scope, kind+"="))
			}
			return []int{rank, strings.Count(e.Scope, "tag="), l.bundles[e.Scope][key].changed}
		}
		slices.SortFunc(entries, func(a, b api.TraceEntry) int { return slices.Compare(standing(b), standing(a)) })
	}
	return trace
}

func (l *layered) Check(t *rapid.T) {
	pick := func(label string, names ...string) string { return rapid.SampledFrom(names).Draw(t, label) }
	q := api.Query{
		Env: pick("env", "x", "y", ""), Edition: pick("edition", "", "pro", "free"), Tenant: pick("tenant", "acme", ""),
		Service: pick("service", "x", ""), Instance: pick("instance", "x", ""), Prefix: pick("prefix", "", "", "a."),
		Tags: strings.Fields(pick("tags", "c b a", "a b", "b", "")),
	}
	got, trace := Must(l.s.Admin.Resolve(t.Context(), q, client.ResolveOptions{Trace: true})), l.trace(q)
	data := map[string]json.RawMessage{}
	for key, entries := range trace {
		data[key] = entries[0].Value
	}
	if !reflect.DeepEqual(got.Data, data) || !reflect.DeepEqual(got.Trace, trace) {
		t.Fatalf("got %s\nwant %s", Must(json.Marshal(got)), Must(json.Marshal(trace)))
	}
	result := fmt.Sprintf("%s", data)
	for one, other := range map[string]string{result: got.ETag, got.ETag: result} {
		if before, seen := l.eTags[one]; seen && before != other {
			t.Fatalf("%s went with %s before, and now with %s", one, before, other)
		}
		l.eTags[one] = other
	}
}

func TestResolvingFollowsItsModel(t *testing.T) {
	t.Parallel()
	eTags := map[string]string{}
	rapid.Check(t, func(rt *rapid.T) {
		s := Start(t)
		defer s.Stop()
		s.Tenant("acme", "pro")
		rt.Repeat(rapid.StateMachineActions(&layered{
			s: s, bundles: map[string]map[string]modelItem{}, past: map[string][]map[string]string{}, eTags: eTags,
		}))
	})
}
