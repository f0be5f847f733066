package config_test

import (
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestASensitiveValueAppearsInNoDiffHistoryViolationEventOrRecord(t *testing.T) {
	s, ctx, q := Start(t), t.Context(), api.Query{Env: "a"}
	op := operator(t, s)
	first := s.Set("env=a", `{"user.email":"marker-0"}`)
	op.snapshot("old")
	Must(op.rule("pii",
		`{"scope":"env=a","key":"user.*","sensitivity":"pii","schema":{"pattern":"[0-9]$"},`+
			`"expression":"value.endsWith('x') ? int(value) > 0 : true"}`))
	hidden := func(reply any, err error) {
		t.Helper()
		WantCode(t, err, "")
		if text := encoded(reply); strings.Contains(text, "marker") {
			t.Errorf("the value is in %s", text)
		}
	}
	written := Must(op.set("env=a", `{"user.email":"marker-1"}`))
	masked := `{"key":"user.email","value":"<redacted>","type":"string","masked":true}`
	WantJSON(t, written.Changes, `[{"key":"user.email","before":`+masked+`,"after":`+masked+`}]`)
	// This bundle's scope is not the rule's, but requests that the rule holds for get it.
	hidden(op.set("global", `{"user.name":"marker-2"}`))
	hidden(op.merge("env=a", temporary("user.email", `"marker-3"`, "1h")))
	hidden(op.MergeBundle(ctx, "env=a", one("user.email", `"marker-4"`), dryRun))
	draft := Must(op.draft("env=a", `{"user.email":"marker-5"}`))
	hidden(draft, nil)
	WantJSON(t, Must(op.GetBundle(ctx, "env=a", draft.Version)).Items[0].Value, `"marker-5"`)
	preview := Must(op.Preview(ctx, api.Preview{Query: q, Drafts: []api.DraftID{{BundleID: "env=a", Version: draft.Version}}}))
	hidden([]any{preview.Diff, preview.Bundles, preview.Violations}, nil)
	hidden(op.publish("env=a", draft.Version))
	hidden(op.Plan(ctx, api.ChangeSet{Bundles: []api.BundleChange{{Scope: "env=a", Delete: true}}}))
	hidden(refused(t, Refusal(op.set("env=a", `{"user.email":"marker-x"}`)), api.CodeInvalid), nil)
	hidden(refused(t, Refusal(op.rule("enum", `{"scope":"global","key":"user.*","schema":{"enum":["a"]}}`)), api.CodeConflict), nil)
	for version := 1; version < draft.Version; version++ {
		hidden(op.GetBundle(ctx, "env=a", version))
		hidden(op.DiffBundle(ctx, "env=a", version, 0))
	}
	hidden(op.BundleHistory(ctx, "env=a", client.Page{}))
	hidden(op.Compare(ctx, api.Compare{From: api.Moment{Query: q, At: "old"}, To: api.Moment{Query: q}}))
	hidden(op.Compare(ctx, api.Compare{From: api.Moment{Query: q}, To: api.Moment{Query: api.Query{Env: "b"}}}))
	hidden(op.Drift(ctx, "old", ""))
	hidden(op.RollbackSnapshot(ctx, "old", api.RollbackSnapshot{}, false))
	hidden(s.Events(s.Admin, api.EventQuery{After: "1"}))
	hidden(s.Audit(api.AuditQuery{}), nil)

	// What is served stays whole, and the mask cannot take its place by mistake.
	op.wantData(q, `{"user.email":"marker-0"}`)
	WantJSON(t, Must(op.at(q, written.Revision)).Data, `{"user.email":"marker-1"}`)
	WantCode(t, Refusal(op.merge("env=a", api.WriteBundle{Items: Must(op.GetBundle(ctx, "env=a", first.Version)).Items})),
		api.CodeInvalid, "masked")
}

func TestAReferenceIsNotMasked(t *testing.T) {
	s := Start(t)
	Must(operator(t, s).rule("secrets", `{"scope":"global","key":"*.password","sensitivity":"secret"}`))
	WantJSON(t, s.Set("global", `{"db.password":"kvref://self/db"}`).Changes[0].After,
		`{"key":"db.password","value":"kvref://self/db","type":"kvref"}`)
}
