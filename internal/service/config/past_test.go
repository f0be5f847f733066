package config_test

import (
	"bytes"
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/backup"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestThePastIsServedUnderTheRulesAndTheEditionOfThen(t *testing.T) {
	s, op, clock := startWithClock(t)
	ctx, q := t.Context(), api.Query{Tenant: "acme"}
	s.Tenant("acme", "pro")
	type moment struct {
		served api.Resolved
		at     []any
	}
	var moments []moment
	for i, step := range []struct {
		do   func()
		want string
	}{
		{func() {
			s.Set("edition=free", `{"k":1}`)
			s.Set("tenant=acme", `{"k":500,"p":"kvref://self/db"}`)
		}, `{"k":500,"p":"kvref://self/db"}`},
		{func() {
			Must(op.rule("cap", `{"scope":"edition=free","key":"k","expression":"value <= 100"}`))
			op.edition("acme", "free")
		}, `{"k":1,"p":"kvref://self/db"}`},
		{func() { Must(op.DeleteRule(ctx, "cap")) }, `{"k":500,"p":"kvref://self/db"}`},
		{func() { Must(op.DeleteBundle(ctx, "tenant=acme", "", direct)) }, `{"k":1}`},
		{func() { Must(op.rule("d", `{"scope":"tenant=acme","key":"d","required":true,"default":7}`)) }, `{"d":7,"k":1}`},
		{func() {
			Must(op.rule("d", `{"scope":"global","key":"d","required":true,"default":8}`))
			op.edition("acme", "pro")
		}, `{"d":8}`},
	} {
		step.do()
		served := op.wantData(q, step.want)
		clock.Skip(time.Hour)
		inParis := clock.Now().In(time.FixedZone("", 3600)).Format(time.RFC3339)
		clock.Skip(time.Hour)
		moments = append(moments, moment{served, []any{served.Revision, inParis, op.snapshot(fmt.Sprint("step", i)).Name}})
	}
	check := func(when string) {
		t.Helper()
		for _, m := range moments {
			for _, at := range m.at {
				got, err := op.at(q, at)
				if err != nil ||
					encoded([]any{got.Data, got.Trace, got.Revision}) != encoded([]any{m.served.Data, m.served.Trace, m.served.Revision}) {
					t.Errorf("%s, at %v: got %s (%v)\nwant %s", when, at, encoded(got), err, encoded(m.served))
				}
			}
		}
	}
	check("at first")

	Must(op.RotateKey(ctx, api.RotateKey{Tenant: "acme"}))
	Eventually(t, "the old key is gone", func() bool { return !Must(op.KeyStatus(ctx, "acme")).Rotating })
	s.Restart()
	check("after a rotation")

	var file bytes.Buffer
	WantCode(t, op.Backup(ctx, &file), "")
	s.Stop()
	s.Settings.DataDir, s.Settings.Database = t.TempDir(), daemontest.Database(t)
	Must(server.Restore(ctx, s.Settings, backup.File{Content: bytes.NewReader(file.Bytes()), Size: int64(file.Len())}, false))
	s.Restart()
	check("after a restore")

	// The past does not depend on the change log.
	clock.Skip(30 * 24 * time.Hour)
	s.Restart()
	Eventually(t, "the log is trimmed", func() bool {
		return Refusal(s.Events(s.Admin, api.EventQuery{After: fmt.Sprint(moments[5].served.Revision - 1)})) != nil
	})
	check("a month later")
}

func TestAMomentThatCannotBeServedSaysWhy(t *testing.T) {
	s := Start(t)
	op, before := operator(t, s), s.Set("global", `{"k":1}`).Revision
	s.Tenant("acme", "")
	WantCode(t, Refusal(op.at(api.Query{Tenant: "acme"}, before)), api.CodeNotFound, "acme")
	WantCode(t, Refusal(op.at(api.Query{}, s.Revision()+1)), api.CodeInvalid, "revision")
	WantCode(t, Refusal(op.at(api.Query{}, "absent")), api.CodeMalformed, "no snapshot absent")
	WantCode(t, Refusal(op.Resolve(t.Context(), api.Query{}, client.ResolveOptions{At: fmt.Sprint(before), Secrets: true})),
		api.CodeInvalid, "secrets")
	if _, err := op.at(api.Query{}, "2026-01-02 03:12"); err == nil || !strings.Contains(err.Error(), "RFC 3339") {
		t.Errorf("got %v", err)
	}
}

func TestThePastIsGoneAfterRetentionUnlessASnapshotKeepsIt(t *testing.T) {
	s, op, clock := startWithClock(t)
	var revisions []int64
	for i := range 4 {
		revisions = append(revisions, s.Set("global", fmt.Sprintf(`{"k":%d}`, i)).Revision)
	}
	Must(op.CreateSnapshot(t.Context(), api.CreateSnapshot{Name: "kept", At: fmt.Sprint(revisions[1])}))
	awaitGone := func(revision int64) {
		t.Helper()
		s.Restart() // which applies the retention
		Eventually(t, "a version is gone", func() bool { return Refusal(op.at(api.Query{}, revision)) != nil })
		WantCode(t, Refusal(op.at(api.Query{}, revision)), api.CodeGone)
	}
	clock.Skip(800 * 24 * time.Hour)
	awaitGone(revisions[0])
	WantJSON(t, Must(op.at(api.Query{}, "kept")).Data, `{"k":1}`)
	WantCode(t, Refusal(op.CreateSnapshot(t.Context(), api.CreateSnapshot{Name: "late", At: fmt.Sprint(revisions[0])})), api.CodeGone)

	Must(op.DeleteSnapshot(t.Context(), "kept"))
	awaitGone(revisions[1])
	WantJSON(t, Must(op.at(api.Query{}, revisions[3])).Data, `{"k":3}`)
}

func TestTwoQueriesOrTwoTimesCanBeCompared(t *testing.T) {
	s := Start(t)
	s.Set("global", `{"same":1,"pool":5}`)
	then := s.Set("env=staging", `{"debug":true}`).Revision
	now := s.Set("env=prod", `{"pool":50}`).Revision
	prod := api.Moment{Query: api.Query{Env: "prod"}}
	got := Must(s.Admin.Compare(t.Context(), api.Compare{From: api.Moment{Query: api.Query{Env: "staging"}}, To: prod}))
	WantJSON(t, differences(got.Changes), `["debug: true -> ","pool: 5 -> 50"]`)
	got = Must(s.Admin.Compare(t.Context(), api.Compare{From: api.Moment{Query: prod.Query, At: fmt.Sprint(then)}, To: prod}))
	WantJSON(t, []any{got.FromRevision, got.ToRevision, differences(got.Changes)}, fmt.Sprintf(`[%d,%d,["pool: 5 -> 50"]]`, then, now))
}

func differences(changes []api.Change) []string {
	lines := []string{}
	for _, c := range changes {
		lines = append(lines, fmt.Sprintf("%s: %s -> %s", c.Key, cmp.Or(c.Before, &api.Item{}).Value, cmp.Or(c.After, &api.Item{}).Value))
	}
	return lines
}

func TestACallerLimitedToSomeKeysSeesNoOthersInThePastOrInAPreview(t *testing.T) {
	s, ctx, q := Start(t), t.Context(), api.Query{Env: "a"}
	editor := userWith(t, s, api.Policy{Role: api.RoleEditor, KeyPrefixes: []string{"mine."}})
	s.Set("env=a", `{"mine.k":1,"hidden":1}`)
	operator(t, s).snapshot("old")
	s.Set("env=a", `{"mine.k":2,"hidden":2}`)
	Must(operator(t, s).rule("r", `{"scope":"global","key":"hidden.default","required":true,"default":1}`))
	then := api.Moment{Query: q, At: fmt.Sprint(s.Revision() - 3)}
	for _, reply := range []any{
		Must(editor.at(q, "")), Must(editor.at(q, then.At)), Must(editor.SnapshotData(ctx, then)),
		Must(editor.Compare(ctx, api.Compare{From: then, To: api.Moment{Query: q}})), Must(editor.Drift(ctx, "old", "")),
		Must(editor.Preview(ctx, api.Preview{
			Query: q, Trace: true, Bundles: []api.BundleChange{{Scope: "env=a", Items: one("mine.k", "3").Items}},
		})),
	} {
		if text := encoded(reply); strings.Contains(text, "hidden") || !strings.Contains(text, "mine.k") {
			t.Errorf("got %s", text)
		}
	}
	WantCode(t, Refusal(editor.RollbackSnapshot(ctx, "old", api.RollbackSnapshot{}, false)), api.CodeDenied)
}
