package config_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func named(schema, value string) api.WriteBundle {
	return api.WriteBundle{Items: []api.Item{{Key: "k", Value: []byte(value), SchemaRef: schema}}}
}

func TestAnItemMustFitTheSchemaThatItNames(t *testing.T) {
	s, ctx := Start(t), t.Context()
	op := operator(t, s)
	WantCode(t, Refusal(op.merge("env=a", named("port", "80"))), api.CodeInvalid, "port")
	Must(op.schema("port", `{"type":"integer","maximum":65535}`))
	Must(op.merge("env=a", named("port", "8080")))
	// A merge keeps the name.
	wantViolations(t, refused(t, Refusal(op.set("env=a", `{"k":70000}`)), api.CodeInvalid).Violations, "error schema env=a k")

	stricter := api.PutSchema{Content: []byte(`{"maximum":1023}`)}
	wantViolations(t, Must(op.PutSchema(ctx, "port", stricter, true)).Conflicts, "error schema env=a k")
	wantViolations(t, refused(t, Refusal(op.PutSchema(ctx, "port", stricter, false)), api.CodeConflict).Conflicts, "error schema env=a k")
	WantJSON(t, Must(op.GetSchema(ctx, "port")).Content, `{"type":"integer","maximum":65535}`)
	stricter.Force = true
	wantViolations(t, Must(op.PutSchema(ctx, "port", stricter, false)).Conflicts, "error schema env=a k")
	op.wantData(api.Query{Env: "a"}, `{"k":8080}`)
	WantCode(t, Refusal(op.set("env=a", `{"k":8081}`)), api.CodeInvalid)

	WantCode(t, Refusal(op.DeleteSchema(ctx, "port")), api.CodeConflict)
	Must(op.merge("env=a", named(api.NoSchema, "70000")))
	Must(op.DeleteSchema(ctx, "port"))
	WantJSON(t, eventTypes(s, s.Admin, "schema.*"), `"schema.changed schema.changed schema.deleted"`)
}

func TestASchemaKeepsEveryDigitOfANumber(t *testing.T) {
	op := operator(t, Start(t))
	Must(op.schema("big", `{"maximum":9007199254740992}`))
	Must(op.merge("global", named("big", "9007199254740992")))
	WantCode(t, Refusal(op.merge("global", named("big", "9007199254740993"))), api.CodeInvalid)
}

func TestASchemaIsNeverFetched(t *testing.T) {
	op := operator(t, Start(t))
	remote := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("the server asked for %s", r.URL)
		fmt.Fprint(w, `{}`)
	}))
	defer remote.Close()
	file := filepath.Join(t.TempDir(), "schema.json")
	WantCode(t, os.WriteFile(file, []byte(`{}`), 0o600), "")
	for _, url := range []string{remote.URL + "/schema.json", "file://" + file, file} {
		for _, form := range []string{
			`{"$ref":%q}`, `{"$dynamicRef":%q}`, `{"$schema":%q}`, `{"$id":%q,"items":{"$ref":"schema.json?again"}}`,
		} {
			schema := fmt.Sprintf(form, url)
			t.Log(schema)
			WantCode(t, Refusal(op.schema("s", schema)), api.CodeInvalid)
			WantCode(t, Refusal(op.rule("r", `{"scope":"global","key":"k","schema":`+schema+`}`)), api.CodeInvalid)
		}
	}
	Must(op.schema("s",
		`{"$schema":"http://json-schema.org/draft-07/schema#","$ref":"#/definitions/n","definitions":{"n":{"type":"integer"}}}`))
	Must(op.merge("global", named("s", "1")))
	WantCode(t, Refusal(op.merge("env=a", named("s", `"1"`))), api.CodeInvalid)
}

// Without a budget, each of these would take 2^50 steps.
func TestASchemaThatWouldTakeExponentialTimeIsCutShort(t *testing.T) {
	op := operator(t, Start(t))
	doubling := func(root, keyword, last string) string {
		defs := `"d50":` + last
		for i := range 50 {
			defs += fmt.Sprintf(`,"d%d":{%q:[{"$ref":"#/definitions/d%d"},{"$ref":"#/definitions/d%[3]d"}]}`, i, keyword, i+1)
		}
		return `{` + root + `,"definitions":{` + defs + `}}`
	}
	const first = `"$ref":"#/definitions/d0"`
	for name, c := range map[string]struct{ schema, value string }{
		"passing":          {doubling(first, "allOf", `true`), "1"},
		"failing":          {doubling(first, "anyOf", `{"type":"string"}`), "1"},
		"failing in a not": {doubling(`"not":{`+first+`}`, "anyOf", `false`), "1"},
		"of draft 7":       {doubling(`"$schema":"http://json-schema.org/draft-07/schema#",`+first, "allOf", `true`), "1"},
		"of draft 2020":    {doubling(`"$schema":"https://json-schema.org/draft/2020-12/schema",`+first, "allOf", `true`), "1"},
		"recursive": {
			`{"allOf":[{"items":{"$ref":"#"}},{"items":{"$ref":"#"}}]}`, strings.Repeat("[", 50) + strings.Repeat("]", 50),
		},
	} {
		t.Log(name)
		Must(op.schema("slow", c.schema))
		WantCode(t, Refusal(op.merge("global", named("slow", c.value))), api.CodeInvalid, "cost limit")
	}
}

func TestChangingAKeysTypeNeedsForceFromAnAdmin(t *testing.T) {
	s := Start(t)
	op, editor := operator(t, s), userWith(t, s, api.Policy{Role: api.RoleEditor})
	s.Set("env=a", `{"k":1}`)
	s.Set("env=a,service=s", `{"k":2}`)
	change := one("k", `"one"`)
	wantViolations(t, refused(t, Refusal(op.merge("env=a", change)), api.CodeConflict).Conflicts, "error type env=a k",
		"error type env=a,service=s k")
	change.Force = true
	WantCode(t, Refusal(editor.merge("env=a", change)), api.CodeDenied, "admin")
	op.wantData(api.Query{Env: "a"}, `{"k":1}`)
	Must(op.merge("env=a", change))
	op.wantData(api.Query{Env: "a"}, `{"k":"one"}`)

	Must(editor.RollbackBundle(t.Context(), api.RollbackBundle{BundleID: "env=a", TargetVersion: 1}, direct))
	wantViolations(t, Must(editor.set("env=a,service=t", `{"k":true}`)).Violations, "warning type env=a,service=t k")
}

func TestSomeChangesOfTypeNeedNoForce(t *testing.T) {
	op := operator(t, Start(t))
	for _, item := range []string{`1.5`, `2`, `null`, `true`, `"kvref://self/a"`, `"text"`, `"https://a.example","type":"uri"`, `"text"`} {
		WantCode(t, Refusal(op.merge("global", parse[api.WriteBundle](`{"items":[{"key":"k","value":`+item+`}]}`))), "")
	}
}
