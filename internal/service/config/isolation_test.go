package config_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func twoTenants(t *testing.T) (s *Server, acme, rival user) {
	s = Start(t)
	s.Tenant("acme", "free")
	s.Tenant("rival", "free")
	return s, userWith(t, s, api.Policy{Role: api.RoleAdmin, Tenant: "acme"}), userWith(t, s,
		api.Policy{Role: api.RoleAdmin, Tenant: "rival"})
}

func TestPromiseIsolated_RulesSchemasDraftsSnapshotsAndImpactStayInTheirTenant(t *testing.T) {
	s, acme, rival := twoTenants(t)
	op, ctx, all := operator(t, s), t.Context(), client.Page{}
	op.snapshot("everything")
	acme.snapshot("mine")
	Must(acme.set("tenant=acme", `{"k":1}`))
	Must(rival.set("tenant=rival,service=rival-service", `{"k":50}`))
	Must(rival.rule("rival-rule", `{"scope":"tenant=rival","key":"x","forbidden":true}`))
	Must(op.rule("for-rival", `{"scope":"tenant=rival","key":"y","forbidden":true}`))
	Must(rival.schema("rival-schema", `false`))
	draft := Must(rival.draft("tenant=rival", `{"k":2}`))
	rival.snapshot("rival-snapshot")
	op.edition("rival", "pro")

	change := []api.BundleChange{{Scope: "tenant=acme", Items: one("k", "2").Items}}
	for what, reply := range map[string]any{
		"rules":       Must(acme.ListRules(ctx, all)),
		"schemas":     Must(acme.ListSchemas(ctx, all)),
		"drafts":      Must(acme.ListDrafts(ctx, all)),
		"snapshots":   Must(acme.ListSnapshots(ctx, all)),
		"drift":       Must(acme.Drift(ctx, "mine", "")),
		"a rollback":  Must(acme.RollbackSnapshot(ctx, "mine", api.RollbackSnapshot{}, true)),
		"a preview":   Must(acme.Preview(ctx, api.Preview{Bundles: change})),
		"a plan":      Must(acme.Plan(ctx, api.ChangeSet{Bundles: change})),
		"a type":      refused(t, Refusal(acme.set("tenant=acme", `{"k":"one"}`)), api.CodeConflict),
		"a conflict":  refused(t, Refusal(acme.rule("r", `{"scope":"tenant=acme","key":"k","forbidden":true}`)), api.CodeConflict),
		"events":      Must(s.Events(acme.Client, api.EventQuery{After: "1"})),
		"the records": Must(acme.Audit(ctx, api.AuditQuery{})),
	} {
		if strings.Contains(encoded(reply), "rival") {
			t.Errorf("%s: %s", what, encoded(reply))
		}
	}
	theirs := api.Query{Tenant: "rival"}
	for _, err := range []error{
		Refusal(acme.GetRule(ctx, "rival-rule")), Refusal(acme.GetRule(ctx, "for-rival")), Refusal(acme.DeleteRule(ctx, "rival-rule")),
		Refusal(acme.GetSchema(ctx, "rival-schema")), Refusal(acme.DeleteSchema(ctx, "rival-schema")),
		Refusal(acme.Drift(ctx, "rival-snapshot", "")), Refusal(acme.DeleteSnapshot(ctx, "rival-snapshot")),
		Refusal(acme.DeleteSnapshot(ctx, "everything")), Refusal(acme.RollbackSnapshot(ctx, "everything", api.RollbackSnapshot{}, false)),
	} {
		WantCode(t, err, api.CodeNotFound)
	}
	for _, err := range []error{
		Refusal(acme.publish("tenant=rival", draft.Version)), Refusal(acme.DiscardDraft(ctx, "tenant=rival", api.SettleDraft{})),
		Refusal(acme.Preview(ctx, api.Preview{Drafts: []api.DraftID{{BundleID: "tenant=rival", Version: draft.Version}}})),
		Refusal(acme.Preview(ctx, api.Preview{Query: theirs, Bundles: change})),
		Refusal(acme.Preview(ctx, api.Preview{Bundles: []api.BundleChange{{Scope: "global", Items: change[0].Items}}})),
		Refusal(acme.at(theirs, draft.Revision)), Refusal(acme.SnapshotData(ctx, api.Moment{Query: theirs})),
		Refusal(acme.Compare(ctx, api.Compare{To: api.Moment{Query: theirs}})),
	} {
		WantCode(t, err, api.CodeDenied)
	}

	// Names are per tenant.
	WantCode(t, Refusal(acme.at(api.Query{}, "rival-snapshot")), api.CodeMalformed, "no snapshot")
	Must(acme.schema("rival-schema", `true`))
	Must(acme.merge("tenant=acme", named("rival-schema", "3")))
	WantCode(t, Refusal(rival.merge("tenant=rival", named("rival-schema", "3"))), api.CodeInvalid)
	Must(acme.rule("rival-rule", `{"scope":"tenant=acme","key":"z","locked":true}`))
	WantJSON(t, Must(rival.GetRule(ctx, "rival-rule")).Key, `"x"`)
}

func TestATenantsAdminCannotGetAroundTheOperatorsRules(t *testing.T) {
	s, acme, _ := twoTenants(t)
	op, ctx := operator(t, s), t.Context()
	s.Set("global", `{"tls":true,"maxUsers":10}`)
	Must(op.rule("lock", `{"scope":"global","key":"tls","locked":true}`))
	Must(op.rule("cap", `{"scope":"tenant=acme","key":"maxUsers","expression":"value <= 100"}`))

	for _, scope := range []string{"global", "edition=free", "tenant=rival"} {
		WantCode(t, Refusal(acme.rule("wide", `{"scope":"`+scope+`","key":"k","forbidden":true}`)), api.CodeDenied)
	}
	if _, err := acme.DeleteRule(ctx, "cap"); err == nil {
		t.Error("the tenant has deleted the operator's rule")
	}
	// A rule of the same name is another rule.
	Must(acme.rule("cap", `{"scope":"tenant=acme","key":"maxUsers","expression":"true"}`))
	WantCode(t, Refusal(acme.merge("tenant=acme", api.WriteBundle{Items: one("maxUsers", "101").Items, Force: true})),
		api.CodeInvalid, "cap")
	WantCode(t, Refusal(acme.set("tenant=acme", `{"tls":false}`)), api.CodeDenied, "lock")

	Must(op.rule("audit", `{"scope":"global","key":"audit","required":true,"default":true}`))
	Must(acme.rule("off", `{"scope":"tenant=acme","key":"audit","forbidden":true}`))
	WantJSON(t, Must(acme.at(api.Query{}, "")).Data["audit"], `true`)

	// Nor can its own rules put a default in the place of what the operator allows.
	for _, terms := range []string{
		`"key":"tls","required":true,"default":false,"expression":"value == false"`,
		`"key":"tls","forbidden":true`,
		`"key":"maxUsers","required":true,"default":500,"expression":"value > 100"`,
	} {
		_, err := acme.rule("own", `{"scope":"tenant=acme","force":true,`+terms+`}`)
		if data := Must(acme.at(api.Query{}, "")).Data; string(data["tls"]) != "true" || string(data["maxUsers"]) == "500" {
			t.Errorf("after %s (%v) the tenant gets %s", terms, err, data)
		}
	}
}

func TestANewTenantInheritsNothingFromADeletedOneOfItsName(t *testing.T) {
	s, acme, _ := twoTenants(t)
	ctx, all := t.Context(), client.Page{}
	then := Must(acme.set("tenant=acme", `{"k":"old"}`)).Revision
	Must(acme.rule("r", `{"scope":"tenant=acme","key":"d","required":true,"default":"old"}`))
	Must(acme.schema("s", `true`))
	Must(acme.draft("tenant=acme", `{"k":"draft"}`))
	acme.snapshot("old")
	Must(s.Admin.DeleteTenant(ctx, "acme"))
	s.Tenant("acme", "")
	heir := userWith(t, s, api.Policy{Role: api.RoleAdmin, Tenant: "acme"})
	for range 2 {
		heir.wantData(api.Query{}, `{}`)
		WantCode(t, Refusal(heir.at(api.Query{}, then)), api.CodeNotFound)
		WantJSON(t, Must(heir.at(api.Query{}, s.Revision())).Data, `{}`)
		WantJSON(t, []any{
			Must(heir.ListRules(ctx, all)).Rules, Must(heir.ListSchemas(ctx, all)).Schemas, Must(heir.ListDrafts(ctx, all)).Drafts,
			Must(heir.ListSnapshots(ctx, all)).Snapshots,
		}, `[[],[],[],[]]`)
		s.Restart()
	}
}

func TestARequestThatNamesATenantLeavesTheOperatorsRulesAlone(t *testing.T) {
	s, _, _ := twoTenants(t)
	inAcme := user{s.Client(s.Settings.AdminToken, "acme"), t}
	const shared = `{"scope":"env=prod","key":"debug","forbidden":true}`
	WantCode(t, Refusal(inAcme.rule("r", shared)), api.CodeInvalid, "tenant=acme")
	Must(operator(t, s).rule("r", shared))
	WantCode(t, Refusal(inAcme.DeleteRule(t.Context(), "r")), api.CodeNotFound, "acme")
	Must(s.Admin.DeleteRule(t.Context(), "r"))
}

func TestNewTenantsDoNotHoldUpASharedWrite(t *testing.T) {
	s := Start(t)
	var creators sync.WaitGroup
	for i := range 4 {
		creators.Go(func() {
			for j := range 40 {
				Must(s.Admin.CreateTenant(t.Context(), api.CreateTenant{ID: fmt.Sprintf("t%d-%d", i, j)}))
			}
		})
	}
	defer creators.Wait()
	for i := range 40 {
		s.Set("global", fmt.Sprintf(`{"k":%d}`, i))
	}
	operator(t, s).wantData(api.Query{}, `{"k":39}`)
}
