package config_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/syntax"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// foresight makes random changes. It needs no model of the server, for it
// compares what the server says before, during and after each.
type foresight struct {
	user
	// served has, for each revision, the result of each of everyQuery.
	served map[int64][]api.Resolved
	now    []api.Resolved
	// published has the versions of each scope that a rollback may name.
	published map[string][]int
	drafts    []api.DraftID
}

// No scope names the service "other".
var everyQuery = func() (all []api.Query) {
	for _, tenant := range []string{"acme", "default"} {
		for _, service := range []string{"s", "other"} {
			all = append(all, api.Query{Tenant: tenant, Service: service},
				api.Query{Tenant: tenant, Service: service, Env: "x", Tags: []string{"a", "b"}})
		}
	}
	return all
}()

var (
	someScope = rapid.SampledFrom([]string{
		"global", "env=x", "edition=pro", "edition=free", "tenant=acme", "env=x,tenant=acme", "service=s",
		"tenant=acme,service=s", "tag=a", "tag=b",
	})
	someKey   = rapid.SampledFrom([]string{"a", "b"})
	someItems = rapid.Map(rapid.MapOfN(someKey, rapid.SampledFrom([]any{1, 2, 3, 1, 2, 3, "kvref://self/p"}), 1, 2),
		func(m map[string]any) []api.Item {
			return values(encoded(m)).Items
		})
	someTerms = rapid.SampledFrom([]string{
		`"locked":true`, `"forbidden":true`, `"required":true`, `"required":true,"default":0`, `"schema":{"maximum":2}`,
		`"expression":"edition != 'free' || value == 1"`, `"expression":"tenant == 'acme' || value != 2"`,
		`"expression":"service != 's' || value != 3"`,
		`"expression":"value == 1","severity":"warning"`,
	})
)

// observe resolves every query, and returns the results from before.
func (f *foresight) observe() (before []api.Resolved) {
	before, f.now = f.now, nil
	for _, q := range everyQuery {
		f.now = append(f.now, Must(f.at(q, "")))
	}
	f.served[f.now[0].Revision] = f.now
	return before
}

// foresee previews a write, makes it, and compares the two.
func (f *foresight) foresee(t *rapid.T, req api.Preview, write func() ([]api.BundleWritten, error)) {
	i := rapid.IntRange(0, len(everyQuery)-1).Draw(t, "query")
	req.Query = everyQuery[i]
	preview, previewErr := f.Preview(t.Context(), req)
	written, err := write()
	before := f.observe()
	foreseen := previewErr != nil || slices.ContainsFunc(preview.Violations, func(v api.Violation) bool {
		return v.Severity == api.SeverityError
	})
	if foreseen != (err != nil) || api.CodeOf(err) == api.CodeInternal {
		t.Fatalf("the preview said %s (%v), and the write %v", encoded(preview.Violations), previewErr, err)
	}
	if err != nil {
		// Each refused bundle is an event in a revision of its own.
		for revision := before[0].Revision; revision < f.now[0].Revision; revision++ {
			f.served[revision] = before
		}
		f.wantUnchanged(t, before)
		return
	}
	got := encoded([]any{preview.Data, preview.ETag, preview.Warnings, differences(preview.Diff)})
	if want := encoded([]any{f.now[i].Data, f.now[i].ETag, f.now[i].Warnings, between(before[i], f.now[i])}); got != want {
		t.Fatalf("the preview of %+v was %s\nand then came %s", req.Query, got, want)
	}
	for j, bundle := range written {
		if got, want := differences(preview.Bundles[j].Changes), differences(bundle.Changes); !slices.Equal(got, want) {
			t.Fatalf("%s was to change by %q, and did by %q", bundle.BundleID, got, want)
		}
		if slices.ContainsFunc(bundle.Changes, func(c api.Change) bool { return c.After != nil }) {
			f.published[bundle.BundleID] = append(f.published[bundle.BundleID], bundle.Version)
		}
	}
	for j, q := range everyQuery {
		affected := preview.Affected
		// Until a bundle names it, s is among the other services.
		service := slices.Contains(affected.Services, q.Service) || affected.OtherServices && !f.named(t, q, written)
		if before[j].ETag != f.now[j].ETag && (!slices.Contains(affected.Tenants, q.Tenant) || !service) {
			t.Fatalf("%+v went from %s to %s, and is not among %+v", q, before[j].Data, f.now[j].Data, affected)
		}
	}
}

// named reports whether a bundle names a query's service, of those that are
// shared or of a tenant that the writes reach.
func (f *foresight) named(t *rapid.T, q api.Query, written []api.BundleWritten) bool {
	tenantOf := func(id string) string { return Must(syntax.ParseScope(id)).Tenant }
	return slices.ContainsFunc(Must(f.ListBundles(t.Context(), client.Page{})).Bundles, func(b api.BundleVersion) bool {
		return strings.Contains(b.BundleID, "service="+q.Service) && slices.ContainsFunc(written, func(w api.BundleWritten) bool {
			return tenantOf(b.BundleID) == "" || tenantOf(w.BundleID) == "" || tenantOf(w.BundleID) == tenantOf(b.BundleID)
		})
	})
}

func (f *foresight) wantUnchanged(t *rapid.T, before []api.Resolved) {
	for i, q := range everyQuery {
		if changes := between(before[i], f.now[i]); len(changes) > 0 {
			t.Fatalf("%+v has changed: %q", q, changes)
		}
	}
}

// between is [differences] for two results.
func between(from, to api.Resolved) []string {
	lines := []string{}
	for _, key := range []string{"a", "b"} {
		if !bytes.Equal(from.Data[key], to.Data[key]) {
			lines = append(lines, fmt.Sprintf("%s: %s -> %s", key, from.Data[key], to.Data[key]))
		}
	}
	return lines
}

func alone(written api.BundleWritten, err error) ([]api.BundleWritten, error) {
	return []api.BundleWritten{written}, err
}

func (f *foresight) merge(t *rapid.T) {
	scope, items := someScope.Draw(t, "scope"), someItems.Draw(t, "items")
	f.foresee(t, api.Preview{Bundles: []api.BundleChange{{Scope: scope, Items: items}}}, func() ([]api.BundleWritten, error) {
		return alone(f.user.merge(scope, api.WriteBundle{Items: items}))
	})
}

func (f *foresight) changeSet(t *rapid.T) {
	var parts []api.BundleChange
	for _, scope := range rapid.SliceOfNDistinct(someScope, 1, 3, rapid.ID).Draw(t, "scopes") {
		part := api.BundleChange{Scope: scope}
		switch how := rapid.SampledFrom([]string{"merge", "replace", "remove", "delete"}).Draw(t, "how"); {
		case how == "remove":
			part.Remove = []string{someKey.Draw(t, "key")}
		case how == "delete" && f.published[scope] != nil:
			part.Delete = true
		default:
			part.Items, part.Replace = someItems.Draw(t, "items"), how == "replace"
		}
		parts = append(parts, part)
	}
	f.foresee(t, api.Preview{Bundles: parts}, func() ([]api.BundleWritten, error) {
		written, err := f.Apply(t.Context(), api.ChangeSet{Bundles: parts})
		return written.Bundles, err
	})
}

func (f *foresight) deleteOrRollBack(t *rapid.T) {
	if len(f.published) == 0 {
		t.Skip()
	}
	scope := rapid.SampledFrom(slices.Sorted(maps.Keys(f.published))).Draw(t, "scope")
	if rapid.Bool().Draw(t, "delete") {
		f.foresee(t, api.Preview{Bundles: []api.BundleChange{{Scope: scope, Delete: true}}}, func() ([]api.BundleWritten, error) {
			return alone(f.DeleteBundle(t.Context(), scope, "", direct))
		})
		return
	}
	target := Must(f.GetBundle(t.Context(), scope, rapid.SampledFrom(f.published[scope]).Draw(t, "version")))
	f.foresee(t, api.Preview{Bundles: []api.BundleChange{{Scope: scope, Items: target.Items, Replace: true}}},
		func() ([]api.BundleWritten, error) {
			return alone(f.RollbackBundle(t.Context(), api.RollbackBundle{BundleID: scope, TargetVersion: target.Version}, direct))
		})
}

func (f *foresight) writeDraft(t *rapid.T) {
	written, err := f.user.merge(someScope.Draw(t, "scope"), api.WriteBundle{Items: someItems.Draw(t, "items"), Draft: true})
	if code := api.CodeOf(err); err != nil && code != api.CodeInvalid && code != api.CodeDenied {
		t.Fatal(err)
	}
	if written.State == api.BundleDraft {
		f.drafts = append(f.drafts, api.DraftID{BundleID: written.BundleID, Version: written.Version})
	}
	f.wantUnchanged(t, f.observe())
}

func (f *foresight) publishDraft(t *rapid.T) {
	if len(f.drafts) == 0 {
		t.Skip()
	}
	i := rapid.IntRange(0, len(f.drafts)-1).Draw(t, "draft")
	draft := f.drafts[i]
	f.drafts = slices.Delete(f.drafts, i, i+1)
	f.foresee(t, api.Preview{Drafts: []api.DraftID{draft}}, func() ([]api.BundleWritten, error) {
		return alone(f.publish(draft.BundleID, draft.Version))
	})
}

func (f *foresight) changeRule(t *rapid.T) {
	name := rapid.SampledFrom([]string{"one", "two", "three"}).Draw(t, "name")
	if _, err := f.GetRule(t.Context(), name); err == nil && rapid.Bool().Draw(t, "delete") {
		Must(f.DeleteRule(t.Context(), name))
		f.observe()
		return
	}
	_, err := f.rule(name, fmt.Sprintf(`{"scope":%q,"key":%q,"force":true,%s}`, someScope.Draw(t, "scope"), someKey.Draw(t, "key"),
		someTerms.Draw(t, "terms")))
	// Force does not admit a default that another rule forbids.
	if before := f.observe(); err != nil && strings.Contains(err.Error(), "the default is not valid") {
		f.wantUnchanged(t, before)
	} else if err != nil {
		t.Fatal(err)
	}
}

func (f *foresight) changeEdition(t *rapid.T) {
	f.edition(rapid.SampledFrom([]string{"acme", "default"}).Draw(t, "tenant"),
		rapid.SampledFrom([]string{"free", "pro"}).Draw(t, "edition"))
	f.observe()
}

// recall asks for each revision since first, with a query that changes in turn.
func (f *foresight) recall(t *rapid.T, first int64) {
	offset := rapid.IntRange(0, len(everyQuery)-1).Draw(t, "offset")
	for revision := first; revision <= f.now[0].Revision; revision++ {
		if f.served[revision] == nil {
			t.Fatalf("one change has made revision %d and another", revision)
		}
		for _, i := range []int{(offset + int(revision)) % len(everyQuery), (offset + int(revision) + 5) % len(everyQuery)} {
			got, want := Must(f.at(everyQuery[i], revision)), f.served[revision][i]
			if encoded([]any{got.Data, got.Trace}) != encoded([]any{want.Data, want.Trace}) {
				t.Fatalf("%+v was served %s\nand at that revision gets %s", everyQuery[i], encoded(want), encoded(got))
			}
		}
	}
}

// A failure prints the seed that repeats it.
func TestAPreviewIsWhatIsThenServedAndThePastStaysAsItWas(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		s := Start(t)
		defer s.Stop()
		s.Tenant("acme", "pro")
		s.Put("p", `{"v":1}`)
		f := &foresight{user: operator(t, s), served: map[int64][]api.Resolved{}, published: map[string][]int{}}
		f.observe()
		first := f.now[0].Revision
		rt.Repeat(map[string]func(*rapid.T){
			"merge": f.merge, "change set": f.changeSet, "delete or roll back": f.deleteOrRollBack,
			"draft": f.writeDraft, "publish": f.publishDraft, "rule": f.changeRule, "edition": f.changeEdition,
		})
		f.recall(rt, first)
	})
}
