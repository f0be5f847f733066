package config_test

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func one(key, value string) api.WriteBundle {
	return api.WriteBundle{Items: []api.Item{{Key: key, Value: []byte(value)}}}
}

func TestWritingAnExistingBundleNeedsItsETag(t *testing.T) {
	s := Start(t)
	const route, body = "POST /v1/bundles/service=b,env=a", `{"items":[{"key":"k","value":%d}]}`
	first := s.AsAdmin(route, fmt.Sprintf(body, 1)).Header.Get("ETag")
	for i, step := range []struct {
		ifMatch string
		status  int
	}{{"", 428}, {`"other"`, 409}, {first, 200}, {first, 409}, {"*", 200}} {
		if reply := s.AsAdmin(route, fmt.Sprintf(body, i+2), "If-Match", step.ifMatch); reply.Status != step.status {
			t.Errorf("step %d: %d %s", i, reply.Status, reply.Body)
		} else if reply.Status == http.StatusConflict && *reply.Error.CurrentVersion != 1+i/2 {
			t.Errorf("step %d: %s", i, reply.Body)
		}
	}
	bundle := Must(s.Admin.GetBundle(t.Context(), "env=a,service=b", 0))
	WantJSON(t, []any{bundle.BundleID, bundle.Version, bundle.Items}, `["env=a,service=b",3,[{"key":"k","value":6,"type":"int"}]]`)
}

func TestConcurrentEditsWithIfMatchLoseNoUpdate(t *testing.T) {
	s := Start(t)
	s.Set("global", `{"n":0}`)
	var editors sync.WaitGroup
	for range 6 {
		editors.Go(func() {
			for added := 0; added < 10; {
				bundle := Must(s.Admin.GetBundle(t.Context(), "global", 0))
				next := one("n", strconv.Itoa(Must(strconv.Atoi(string(bundle.Items[0].Value)))+1))
				if _, err := s.Admin.MergeBundle(t.Context(), "global", next,
					client.WriteOptions{IfMatch: bundle.ETag}); api.CodeOf(err) != api.CodeConflict {
					added++
				}
			}
		})
	}
	editors.Wait()
	WantJSON(t, Must(s.Admin.GetBundle(t.Context(), "global", 0)).Items[0].Value, "60")
}

func TestADryRunAndAWriteThatChangesNothingMakeNoVersion(t *testing.T) {
	s := Start(t)
	first := s.Set("global", `{"k":{"a":"x"}}`)
	dry := Must(s.Admin.MergeBundle(t.Context(), "global", one("k", "[2]"), client.WriteOptions{DryRun: true}))
	WantJSON(t, dry.Changes,
		`[{"key":"k","before":{"key":"k","value":{"a":"x"},"type":"json"},"after":{"key":"k","value":[2],"type":"json"}}]`)
	if again := s.Set("global", `{"k":{ "a": "\u0078" }}`); again.Version != 1 || again.ETag != first.ETag ||
		s.Revision() != first.Revision {
		t.Errorf("got %+v after %+v", again, first)
	}
}

func TestTypesAreInferredAndMetadataOutlivesAMerge(t *testing.T) {
	s := Start(t)
	s.AsAdmin("PUT /v1/bundles/global", `{"items":[{"key":"b","value":true,"metadata":{"owner":"ops"}},{"key":"f","value":1.50},
		{"key":"j","value":[1]},{"key":"r","value":"kvref://self/a"},{"key":"s","value":"1"},{"key":"u",
			"value":"https://a.example","type":"uri"}]}`)
	s.Set("global", `{"b":false}`)
	var types []api.ItemType
	items := Must(s.Admin.GetBundle(t.Context(), "global", 0)).Items
	for _, it := range items {
		types = append(types, it.Type)
	}
	WantJSON(t, []any{types, items[0].Metadata, items[1].Value}, `[["bool","float","json","kvref","string","uri"],{"owner":"ops"},1.50]`)
}

func TestHistoryDiffAndRollbackSurviveADeletion(t *testing.T) {
	s, ctx := Start(t), t.Context()
	s.Set("env=a", `{"kept":1,"changed":1}`)
	Must(s.Admin.MergeBundle(ctx, "env=a", api.WriteBundle{Items: one("changed", "2").Items, Reason: "more"}, client.WriteOptions{}))
	Must(s.Admin.DeleteBundle(ctx, "env=a", "unused", client.WriteOptions{}))
	WantCode(t, Refusal(s.Admin.GetBundle(ctx, "env=a", 0)), api.CodeDeleted, "roll back")
	WantJSON(t, Must(s.Admin.ListBundles(ctx, client.Page{})).Bundles, `[]`)
	WantCode(t, Refusal(s.Admin.RollbackBundle(ctx, api.RollbackBundle{BundleID: "env=a", TargetVersion: 9}, client.WriteOptions{})),
		api.CodeNotFound)
	Must(s.Admin.RollbackBundle(ctx, api.RollbackBundle{BundleID: "env=a", TargetVersion: 1}, client.WriteOptions{}))

	var history []string
	for page := (client.Page{Limit: 3}); ; {
		got := Must(s.Admin.BundleHistory(ctx, "env=a", page))
		for _, v := range got.Versions {
			history = append(history, fmt.Sprintln(v.Version, v.CreatedBy, v.Deleted, v.ChangedKeys, v.Reason))
		}
		page.After = got.Next
		if got.Next == "" {
			break
		}
	}
	if !slices.Equal(history, []string{
		"4 admin false [changed kept] \n", "3 admin true [changed kept] unused\n", "2 admin false [changed] more\n",
		"1 admin false [changed kept] \n",
	}) {
		t.Errorf("the history is %q", history)
	}
	WantJSON(t, Must(s.Admin.DiffBundle(ctx, "env=a", 2, 0)),
		`{"bundleId":"env=a","from":2,"to":4,"changes":[{"key":"changed","before":{"key":"changed","value":2,`+
			`"type":"int"},"after":{"key":"changed","value":1,"type":"int"}}]}`)
}

func TestABundleStopsGrowingAtTheLimit(t *testing.T) {
	s := Start(t)
	var full api.WriteBundle
	for i := range 10_000 {
		full.Items = append(full.Items, api.Item{
			Key: fmt.Sprint("key", i), Value: []byte(`"0123456789012345678901234567890123456789012345"`),
		})
	}
	Must(s.Admin.MergeBundle(t.Context(), "global", full, client.WriteOptions{}))
	WantCode(t, Refusal(s.Admin.MergeBundle(t.Context(), "global", one("more", "1"), client.WriteOptions{})), api.CodeInvalid, "10000")
	if got := Must(s.Admin.Resolve(t.Context(), api.Query{}, client.ResolveOptions{})); len(got.Data) != 10_000 || len(got.Warnings) != 1 {
		t.Errorf("got %d keys and the warnings %q", len(got.Data), got.Warnings)
	}
}
