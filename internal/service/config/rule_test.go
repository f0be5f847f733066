package config_test

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestEveryKindOfRuleRefusesAWriteAndPassesOverAnOlderValue(t *testing.T) {
	for _, c := range []struct {
		kind, terms, bad string
		code             api.Code
		// left is what is served once the bad value is passed over.
		left string
	}{
		{"locked", `"scope":"global","locked":true`, `"kvref://self/b"`, api.CodeDenied, `{"db.k":"kvref://self/a"}`},
		{"forbidden", `"scope":"env=a","forbidden":true`, `"kvref://self/b"`, api.CodeDenied, `{}`},
		{"schema", `"scope":"global","schema":{"maxLength":14}`, `"kvref://self/long"`, api.CodeInvalid, `{"db.k":"kvref://self/a"}`},
		{
			"expression", `"scope":"global","expression":"value.endsWith('/a')"`, `"kvref://self/b"`, api.CodeInvalid,
			`{"db.k":"kvref://self/a"}`,
		},
		{"sensitivity", `"scope":"global","sensitivity":"secret"`, `"plain"`, api.CodeInvalid, `{"db.k":"kvref://self/a"}`},
	} {
		t.Run(c.kind, func(t *testing.T) {
			s, q, bad := Start(t), api.Query{Env: "a"}, `{"db.k":`+c.bad+`}`
			op := operator(t, s)
			s.Set("global", `{"db.k":"kvref://self/a"}`)
			s.Set("env=a", bad)
			next := watcher(t, s, q)
			WantJSON(t, next(), bad)

			Must(op.rule("guard", `{"key":"db.*","force":true,`+c.terms+`}`))
			WantJSON(t, next(), c.left)
			trace := op.wantData(q, c.left).Trace["db.k"]
			if i := slices.IndexFunc(trace, func(e api.TraceEntry) bool { return e.PassedOver != "" }); len(trace) != 2 || i < 0 ||
				trace[i].Scope != "env=a" || !strings.Contains(trace[i].PassedOver, "guard") {
				t.Errorf("the trace is %s", encoded(trace))
			}

			const scope = "env=a,service=s"
			for _, options := range []client.WriteOptions{dryRun, direct} {
				err := Refusal(op.MergeBundle(t.Context(), scope, values(bad), options))
				wantViolations(t, refused(t, err, c.code).Violations, "error "+c.kind+" "+scope+" db.k guard")
			}
			WantCode(t, Refusal(op.GetBundle(t.Context(), scope, 0)), api.CodeNotFound)
			// Only the keys that a write changes are validated.
			s.Set("env=a", `{"other":1}`)
			next()

			Must(op.DeleteRule(t.Context(), "guard"))
			WantJSON(t, next()["db.k"], c.bad)
			WantJSON(t, eventTypes(s, s.Admin, "rule.*"), `"rule.changed rule.deleted"`)
		})
	}
}

func TestARefusalListsEveryViolationAndIsRecordedWithoutAVersion(t *testing.T) {
	s := Start(t)
	op := operator(t, s)
	s.Set("env=a", `{"port":80}`)
	Must(op.rule("ports", `{"scope":"global","key":"port","schema":{"maximum":65535}}`))
	Must(op.rule("small", `{"scope":"global","key":"pool","expression":"value < 10","severity":"warning"}`))
	Must(op.rule("no-debug", `{"scope":"global","key":"debug","forbidden":true}`))
	refusal := refused(t, Refusal(op.set("env=a", `{"port":70000,"pool":10,"debug":true,"fine":1}`)), api.CodeDenied)
	wantViolations(t, refusal.Violations, "error schema env=a port ports", "warning expression env=a pool small",
		"error forbidden env=a debug no-debug")

	op.wantData(api.Query{Env: "a"}, `{"port":80}`)
	if versions := Must(op.BundleHistory(t.Context(), "env=a", client.Page{})).Versions; len(versions) != 1 {
		t.Errorf("the history is %+v", versions)
	}
	records := slices.DeleteFunc(s.Audit(api.AuditQuery{Action: "config.write"}), func(r api.AuditRecord) bool {
		return r.TraceID != refusal.TraceID
	})
	if len(records) != 1 || records[0].Outcome != api.OutcomeDenied || !strings.Contains(records[0].Reason, "no-debug") {
		t.Errorf("the records are %+v", records)
	}
	events := Must(s.Events(s.Admin, api.EventQuery{After: "1", Type: "config.refused"}))
	if len(events) != 1 || events[0].Subject != "env=a" || !strings.Contains(events[0].Data.Reason, "no-debug") ||
		!slices.Contains(events[0].Data.Keys, "port") {
		t.Errorf("the events are %+v", events)
	}
	WantJSON(t, eventTypes(s, userWith(t, s, api.Policy{Role: api.RoleReader}).Client, "config.*"), `"config.changed"`)

	// A warning alone refuses nothing, and passes nothing over.
	wantViolations(t, Must(op.set("env=a", `{"pool":10}`)).Violations, "warning expression env=a pool small")
	op.wantData(api.Query{Env: "a"}, `{"pool":10,"port":80}`)
}

func TestNoWayOfWritingGetsAroundARule(t *testing.T) {
	s, ctx := Start(t), t.Context()
	op := operator(t, s)
	s.Set("env=a", `{"k":99}`)
	op.snapshot("old")
	s.Set("env=a", `{"k":1}`)
	draft := Must(op.draft("env=a", `{"k":98}`))
	Must(op.rule("small", `{"scope":"global","key":"k","expression":"value < 10"}`))
	bad := values(`{"k":97}`)
	for way, err := range map[string]error{
		"a replace":  Refusal(op.ReplaceBundle(ctx, "env=a", bad, direct)),
		"force":      Refusal(op.merge("env=a", api.WriteBundle{Items: bad.Items, Force: true})),
		"a draft":    Refusal(op.draft("env=a", `{"k":97}`)),
		"publishing": Refusal(op.publish("env=a", draft.Version)),
		"a rollback": Refusal(op.RollbackBundle(ctx, api.RollbackBundle{BundleID: "env=a", TargetVersion: 1}, direct)),
		"a snapshot": Refusal(op.RollbackSnapshot(ctx, "old", api.RollbackSnapshot{}, false)),
		"a change set": Refusal(op.Apply(ctx, api.ChangeSet{
			Secrets: []api.PutSecret{{Path: "a", Values: api.Values(`{"v":1}`)}},
			Bundles: []api.BundleChange{{Scope: "global", Items: one("fine", "1").Items}, {Scope: "env=a", Items: bad.Items}},
		})),
	} {
		t.Run(way, func(t *testing.T) {
			wantViolations(t, refused(t, err, api.CodeInvalid).Violations, "error expression env=a k small")
		})
	}
	op.wantData(api.Query{Env: "a"}, `{"k":1}`)
	WantJSON(t, Must(op.ListSecrets(ctx, api.ListSecrets{})).Paths, `[]`)
}

func TestWhenATenantDropsAnEditionTheNextLayerWins(t *testing.T) {
	s, q := Start(t), api.Query{Tenant: "acme"}
	op := operator(t, s)
	s.Tenant("acme", "pro")
	Must(op.rule("cap", `{"scope":"global","key":"maxUsers","expression":"edition != 'free' || value <= 100"}`))
	s.Set("global", `{"maxUsers":50}`)
	s.Set("tenant=acme", `{"maxUsers":500}`)
	next := watcher(t, s, q)
	WantJSON(t, next(), `{"maxUsers":500}`)

	op.edition("acme", "free")
	WantJSON(t, next(), `{"maxUsers":50}`)
	if trace := op.wantData(q, `{"maxUsers":50}`).Trace["maxUsers"]; len(trace) != 2 || trace[0].PassedOver != "" ||
		!strings.Contains(trace[1].PassedOver, "cap") {
		t.Errorf("the trace is %s", encoded(trace))
	}
	// A tenant's scope implies its edition.
	wantViolations(t, refused(t, Refusal(op.set("tenant=acme", `{"maxUsers":101}`)), api.CodeInvalid).Violations,
		"error expression tenant=acme maxUsers cap")

	op.edition("acme", "pro")
	WantJSON(t, next(), `{"maxUsers":500}`)
}

func TestAValueThatOnlySomeRequestsMayNotHaveIsPassedOverForThose(t *testing.T) {
	s := Start(t)
	op := operator(t, s)
	s.Tenant("acme", "")
	for key, c := range map[string]struct {
		terms  string
		broken api.Query
	}{
		"scope":    {`"scope":"env=x","expression":"false"`, api.Query{Env: "x"}},
		"env":      {`"scope":"global","expression":"env != 'x'"`, api.Query{Env: "x"}},
		"edition":  {`"scope":"global","expression":"edition != 'x'"`, api.Query{Edition: "x"}},
		"tenant":   {`"scope":"global","expression":"tenant != 'acme'"`, api.Query{Tenant: "acme"}},
		"service":  {`"scope":"global","expression":"service != 'x'"`, api.Query{Service: "x"}},
		"instance": {`"scope":"global","expression":"instance != 'x' && key == 'instance'"`, api.Query{Instance: "x"}},
		"tags":     {`"scope":"global","expression":"!('x' in tags)"`, api.Query{Tags: []string{"x"}}},
	} {
		Must(op.rule("some", `{"key":"`+key+`",`+c.terms+`}`))
		object := `{"` + key + `":1}`
		wantViolations(t, Must(op.set("global", object)).Violations, "warning expression global "+key+" some")
		// Both have the same layers, and so must not share a cached result.
		c.broken.Prefix = key
		op.wantData(api.Query{Prefix: key}, object)
		op.wantData(c.broken, `{}`)
		op.wantData(api.Query{Prefix: key}, object)
	}
}

func TestALockLeavesLowerLayersAlone(t *testing.T) {
	s := Start(t)
	op := operator(t, s)
	Must(op.rule("lock", `{"scope":"env=a","key":"tls","locked":true}`))
	wantViolations(t, Must(op.set("global", `{"tls":1}`)).Violations)
	wantViolations(t, Must(op.set("env=a", `{"tls":2}`)).Violations)
	wantViolations(t, Must(op.set("env=b,service=s", `{"tls":3}`)).Violations)
	wantViolations(t, Must(op.set("service=s", `{"tls":4}`)).Violations, "warning locked service=s tls lock")
	op.wantData(api.Query{Env: "a", Service: "s"}, `{"tls":2}`)
	op.wantData(api.Query{Env: "c", Service: "s"}, `{"tls":4}`)
}

func TestARequiredKeyCannotBeTakenAwayUnlessItHasADefault(t *testing.T) {
	s, ctx := Start(t), t.Context()
	op, remove := operator(t, s), api.WriteBundle{Remove: []string{"url"}}
	s.Set("global", `{"url":"g"}`)
	s.Set("env=a", `{"url":"a"}`)
	Must(op.rule("needed", `{"scope":"global","key":"url","required":true}`))
	wantViolations(t, Must(op.merge("global", remove)).Violations, "warning required global url needed")
	if got := op.wantData(api.Query{Env: "b"}, `{}`).Warnings; len(got) != 1 || !strings.Contains(got[0], "url") {
		t.Errorf("the warnings are %q", got)
	}
	for _, err := range []error{
		Refusal(op.merge("env=a", remove)), Refusal(op.ReplaceBundle(ctx, "env=a", one("k", "1"), direct)),
		Refusal(op.DeleteBundle(ctx, "env=a", "", direct)),
	} {
		wantViolations(t, refused(t, err, api.CodeInvalid).Violations, "error required env=a url needed")
	}
	// A change set is validated as a whole, so it can move the key.
	Must(op.Apply(ctx, api.ChangeSet{
		Bundles: []api.BundleChange{{Scope: "env=a", Delete: true}, {Scope: "global", Items: one("url", `"moved"`).Items}},
	}))

	Must(op.rule("needed", `{"scope":"global","key":"url","required":true,"default":"fallback"}`))
	op.wantData(api.Query{}, `{"url":"moved"}`)
	Must(op.merge("global", remove))
	got := op.wantData(api.Query{}, `{"url":"fallback"}`)
	WantJSON(t, []any{got.Trace["url"][0].DefaultOf, got.Warnings}, `["needed",null]`)
	op.wantData(api.Query{Prefix: "other"}, `{}`)
}

func TestARuleThatExistingValuesBreakNeedsForce(t *testing.T) {
	s, ctx := Start(t), t.Context()
	op := operator(t, s)
	s.Tenant("acme", "")
	s.Set("global", `{"k":1}`)
	s.Set("tenant=acme", `{"k":30}`)
	before := s.Set("env=a", `{"k":20}`).Revision
	const rule = `{"scope":"global","key":"k","expression":"value < 10"}`
	conflicts := []string{"error expression env=a k small", "error expression tenant=acme k small"}
	wantViolations(t, Must(op.PutRule(ctx, "small", parse[api.PutRule](rule), true)).Conflicts, conflicts...)
	wantViolations(t, refused(t, Refusal(op.rule("small", rule)), api.CodeConflict).Conflicts, conflicts...)
	WantJSON(t, []any{s.Revision() - before, Must(op.ListRules(ctx, client.Page{})).Rules}, `[0,[]]`)

	wantViolations(t, parse[api.RuleWritten](s.AsAdmin("PUT /v1/rules/small?force=true", rule).Body).Conflicts, conflicts...)
	s.Restart()
	op.wantData(api.Query{Env: "a", Tenant: "acme"}, `{"k":1}`)
}

func TestARuleThatMakesNoSenseIsRefusedByName(t *testing.T) {
	s := Start(t)
	op := operator(t, s)
	for terms, names := range map[string]string{
		`"key":"k"`:                                                    "required",
		`"key":"db.*","required":true`:                                 "key",
		`"key":"k","locked":true,"default":1`:                          "default",
		`"key":"k","required":true,"forbidden":true`:                   "forbidden",
		`"key":"k","required":true,"default":"kvref://self/a"`:         "default",
		`"key":"k","required":true,"default":1,"schema":{"minimum":2}`: "default",
		`"key":"k","expression":"value <"`:                             "expression",
		`"key":"k","expression":"region == 'eu'"`:                      "region",
		`"key":"k","expression":"env"`:                                 "expression",
		`"key":"k","schema":{"type":"number of things"}`:               "schema",
		`"key":"k","sensitivity":"high"`:                               "sensitivity",
		`"key":"k","locked":true,"severity":"fatal"`:                   "severity",
	} {
		err := Refusal(op.rule("r", `{"scope":"global",`+terms+`}`))
		if code := api.CodeOf(err); code != api.CodeInvalid && code != api.CodeMalformed || !strings.Contains(err.Error(), names) {
			t.Errorf("%s: got %s (%v), want it to name %s", terms, code, err, names)
		}
	}
}

func TestAnExpressionThatFailsOrCostsTooMuchCountsAsBroken(t *testing.T) {
	s := Start(t)
	op := operator(t, s)
	Must(op.rule("cubic", `{"scope":"global","key":"list","expression":"value.all(a, value.all(b, value.all(c, a + b + c > 0)))"}`))
	s.Set("global", `{"list":[1,2,3]}`)
	// Every one of its 10^11 sums would pass.
	for _, value := range []string{"[1" + strings.Repeat(",1", 5000) + "]", `{"not":"a list"}`} {
		wantViolations(t, refused(t, Refusal(op.merge("global", one("list", value))), api.CodeInvalid).Violations,
			"error expression global list cubic")
	}
}

func TestOfARuleAndAValueThatBreaksItOnlyOneIsStored(t *testing.T) {
	op := operator(t, Start(t))
	for i := range 30 {
		var ruleErr error
		var putting sync.WaitGroup
		putting.Go(func() {
			_, ruleErr = op.rule(fmt.Sprint("r", i), fmt.Sprintf(`{"scope":"global","key":"k%d","forbidden":true}`, i))
		})
		_, setErr := op.set("env=dev", fmt.Sprintf(`{"k%d":1}`, i))
		putting.Wait()
		if (ruleErr == nil) == (setErr == nil) {
			t.Fatalf("the rule got %v, and the value %v", ruleErr, setErr)
		}
	}
}
