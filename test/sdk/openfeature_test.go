//go:build compat

package sdk

import (
	"testing"

	"github.com/open-feature/go-sdk-contrib/providers/ofrep"
	"github.com/open-feature/go-sdk/openfeature"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestTheGoProviderEvaluatesEveryType(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.Tenant("acme", "")
	var req api.WriteBundle
	for key, value := range map[string]string{
		"dark": `false`, "ui/theme name": `"sea"`, "seats": `5`, "share": `0.25`, "banner": `{"text": "hi"}`,
	} {
		req.Items = append(req.Items, api.Item{Key: key, Value: []byte(value), Metadata: []byte(`{"flag": true}`)})
	}
	Must(s.Admin.MergeBundle(t.Context(), "global", req, client.WriteOptions{}))
	s.Set("tenant=acme,tag=beta", `{"dark": true}`)
	token, ctx := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader}}).Text, t.Context()
	if err := openfeature.SetNamedProviderAndWait(t.Name(), ofrep.NewProvider(s.URL, ofrep.WithBearerToken(token))); err != nil {
		t.Fatal(err)
	}
	flags := openfeature.NewClient(t.Name())
	user := openfeature.NewEvaluationContext("ann@acme.example", map[string]any{"tenant": "acme", "tags": []string{"beta"}})
	dark := Must(flags.BooleanValueDetails(ctx, "dark", false, user))
	WantJSON(t, []any{
		dark.Value, dark.Reason, dark.Variant,
		Must(flags.StringValue(ctx, "ui/theme name", "", user)),
		Must(flags.IntValue(ctx, "seats", 0, user)),
		Must(flags.FloatValue(ctx, "share", 0, user)),
		Must(flags.ObjectValue(ctx, "banner", nil, user)),
	}, `[true,"TARGETING_MATCH","tenant=acme,tag=beta","sea",5,0.25,{"text":"hi"}]`)

	byKey := ofrep.NewProvider(s.URL, ofrep.WithApiKeyAuth(token))
	code := func(p *ofrep.Provider, key string, context openfeature.FlattenedContext) openfeature.ErrorCode {
		return p.BooleanEvaluation(ctx, key, true, context).ResolutionDetail().ErrorCode
	}
	WantJSON(t, []openfeature.ErrorCode{
		code(byKey, "dark", nil),
		code(byKey, "absent", nil),
		code(byKey, "seats", nil),
		code(byKey, "dark", openfeature.FlattenedContext{"tenant": "absent"}),
		code(ofrep.NewProvider(s.URL), "dark", nil),
	}, `["","FLAG_NOT_FOUND","TYPE_MISMATCH","INVALID_CONTEXT","GENERAL"]`)
}
