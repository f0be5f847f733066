package sink_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/external/publish"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/sink"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func subjects(deliveries []Delivery) string {
	var all []string
	for _, d := range deliveries {
		all = append(all, d.Subject)
	}
	return strings.Join(all, " ")
}

func awaitStatus(t *testing.T, s *Server, name string, holds func(api.Sink) bool) (status api.Sink) {
	t.Helper()
	Eventually(t, "the sink's status is as wanted", func() bool {
		all := Must(s.Admin.ListSinks(t.Context())).Sinks
		status = all[slices.IndexFunc(all, func(s api.Sink) bool { return s.Name == name })]
		return holds(status)
	})
	return status
}

func caughtUp(s api.Sink) bool { return s.Behind == 0 && s.Node != "" }

func TestADeadSinkHoldsUpNothingAndLosesNothing(t *testing.T) {
	failing, hanging, working := NewHook(t, "failing"), NewHook(t, "hanging"), NewHook(t, "working")
	failing.Answer(func(api.Event) int { return http.StatusInternalServerError })
	hanging.Answer(func(api.Event) int { <-t.Context().Done(); return http.StatusBadGateway })
	s := Start(t, failing.Add, hanging.Add, working.Add)
	for _, path := range []string{"a", "b", "c"} {
		working.Await(s.Put(path, `{"v":1}`).Revision)
	}
	status := awaitStatus(t, s, "failing", func(s api.Sink) bool { return s.Error != "" })
	if status.Behind != 3 || status.FailingSince.IsZero() || !strings.Contains(status.Error, "500") ||
		s.Metric(`keywell_sink_behind_revisions{sink="failing"}`) != 3 {
		t.Errorf("got %+v", status)
	}

	s.Restart()
	failing.Answer(nil)
	last := s.Put("d", `{"v":1}`).Revision
	WantJSON(t, []string{subjects(failing.Await(last)), subjects(working.Await(last))}, `["a b c d","a b c d"]`)
	WantJSON(t, awaitStatus(t, s, "failing", caughtUp).Error, `""`)
}

func TestARefusedEventBecomesADeadLetterAndCanBeReplayed(t *testing.T) {
	hook, impatient := NewHook(t, "ops"), NewHook(t, "impatient")
	hook.Answer(func(e api.Event) int { return map[bool]int{true: 422, false: 200}[strings.HasPrefix(e.Subject, "bad")] })
	impatient.GiveUpAfter, impatient.Keys = time.Millisecond, []string{"good"}
	impatient.Answer(func(api.Event) int { return http.StatusServiceUnavailable })
	s := Start(t, hook.Add, impatient.Add)
	values := api.Values(`{"v":1}`)
	revision := Must(s.Admin.Apply(t.Context(), api.ChangeSet{
		Secrets: []api.PutSecret{{Path: "bad1", Values: values}, {Path: "good", Values: values}, {Path: "bad2", Values: values}},
	})).Revision
	awaitStatus(t, s, "ops", caughtUp)
	awaitStatus(t, s, "impatient", func(s api.Sink) bool { return s.DeadLetters == 1 })

	first := Must(s.Admin.DeadLetters(t.Context(), "ops", client.Page{Limit: 1}))
	rest := Must(s.Admin.DeadLetters(t.Context(), "ops", client.Page{After: first.Next})).DeadLetters
	WantJSON(t, []any{first.DeadLetters[0].Event.Subject, first.DeadLetters[0].Reason, len(rest), rest[0].Event.Subject},
		`["bad1","refused: the webhook answered 422",1,"bad2"]`)

	hook.Answer(func(e api.Event) int { return map[bool]int{true: 400, false: 200}[e.Subject == "bad1"] })
	Must(s.Admin.ReplaySink(t.Context(), "ops", api.ReplaySink{Dead: true}))
	awaitStatus(t, s, "ops", func(s api.Sink) bool { return s.DeadLetters == 1 })
	WantJSON(t, Must(s.Admin.DeadLetters(t.Context(), "ops", client.Page{})).DeadLetters[0].Reason, `"refused: the webhook answered 400"`)

	hook.Answer(nil)
	WantCode(t, Refusal(s.Admin.ReplaySink(t.Context(), "ops", api.ReplaySink{After: new(revision + 1)})), api.CodeInvalid)
	Must(s.Admin.ReplaySink(t.Context(), "ops", api.ReplaySink{After: new(revision - 1)}))
	awaitStatus(t, s, "ops", caughtUp)
	taken := hook.Taken()
	WantJSON(t, subjects(taken), `"good bad2 bad1 good bad2"`)
	if taken[0].ID != taken[3].ID || taken[0].Header.Get("Webhook-Id") == taken[3].Header.Get("Webhook-Id") {
		t.Error("a replay must be the same event, in a delivery that is not dropped as a duplicate")
	}
}

func TestFiltersSelectByTenantEditionTypeAndKey(t *testing.T) {
	hooks := map[*Hook]string{}
	var adjust []func(*server.Settings)
	for want, filter := range map[string]sink.Filter{
		"acme global edition=free tenant=acme db/main": {Tenants: []string{"ac*"}},
		"globex global edition=free tenant=globex":     {Editions: []string{"free"}},
		"acme global tenant=acme db/main":              {Editions: []string{"pro"}},
		"acme globex db/main":                          {Types: []string{"keywell.v1.tenant.created", "secret.*"}},
		"global db/main":                               {Keys: []string{"db.*", "db/**"}},
		"tenant=acme":                                  {Tenants: []string{"acme"}, Types: []string{"config.*"}, Keys: []string{"own"}},
	} {
		hook := NewHook(t, fmt.Sprint("sink", len(hooks)))
		hook.Filter, hooks[hook], adjust = filter, want, append(adjust, hook.Add)
	}
	s := Start(t, adjust...)
	s.Tenant("acme", "pro")
	s.Tenant("globex", "free")
	s.Set("global", `{"db.pool":1,"other":1}`)
	s.Set("edition=free", `{"other":1}`)
	s.Set("tenant=acme", `{"own":1}`)
	s.Set("tenant=globex", `{"own":1}`)
	Must(s.Client(s.Settings.AdminToken, "acme").PutSecret(t.Context(), api.PutSecret{Path: "db/main", Values: api.Values(`{"v":1}`)}))
	for hook, want := range hooks {
		awaitStatus(t, s, hook.Name, caughtUp)
		if subjects(hook.Taken()) != want {
			t.Errorf("%+v got %q, want %q", hook.Filter, subjects(hook.Taken()), want)
		}
	}
}

func TestAnEventKeepsTheEditionThatItsTenantHad(t *testing.T) {
	free, pro := NewHook(t, "free"), NewHook(t, "pro")
	free.Editions, pro.Editions = []string{"free"}, []string{"pro"}
	s := Start(t, free.Add, pro.Add)
	// The sinks do not run until the tenant is gone.
	sinks := s.Settings.Sinks
	s.Settings.Sinks = nil
	s.Restart()
	s.Tenant("acme", "free")
	s.Set("tenant=acme", `{"k":1}`)
	WantJSON(t, s.AsAdmin("PATCH /v1/tenants/acme", `{"edition":"pro"}`).Status, `200`)
	Must(s.Client(s.Settings.AdminToken, "acme").PutSecret(t.Context(), api.PutSecret{Path: "db", Values: api.Values(`{"v":1}`)}))
	WantJSON(t, s.AsAdmin("DELETE /v1/tenants/acme", "").Status, `200`)
	s.Settings.Sinks = sinks
	s.Restart()

	for hook, want := range map[*Hook]string{
		free: `["tenant.created","config.changed"]`,
		pro:  `["tenant.changed","secret.created","tenant.deleted","tenant.purged"]`,
	} {
		awaitStatus(t, s, hook.Name, caughtUp)
		var types []string
		for _, d := range hook.Taken() {
			types = append(types, strings.TrimPrefix(d.Type, "keywell.v1."))
		}
		WantJSON(t, slices.Compact(types), want)
	}
}

func TestASignatureVerifiesWithTheServersKeys(t *testing.T) {
	hook := NewHook(t, "ops")
	hook.Sign = true
	s := Start(t, hook.Add)
	d := hook.Await(s.Put("db", `{"v":1}`).Revision)[0]
	s.Restart()
	var keys jose.JSONWebKeySet
	WantCode(t, json.Unmarshal([]byte(s.AsAdmin("GET /v1/events/jwks", "").Body), &keys), "")
	verify := func(body []byte) error {
		return Refusal(
			Must(jose.ParseDetached(d.Header.Get(publish.SignatureHeader), body, []jose.SignatureAlgorithm{jose.EdDSA})).Verify(keys))
	}
	if err := verify(d.Body); err != nil || verify(append(d.Body, ' ')) == nil || !keys.Keys[0].IsPublic() {
		t.Errorf("got %v with the keys %+v", err, keys)
	}
}

func TestBadSettingsNameTheirSink(t *testing.T) {
	good := NewHook(t, "good").Settings
	for want, change := range map[string]func(*sink.Settings){
		"taken":       func(s *sink.Settings) { s.Name = "good" },
		"name":        func(s *sink.Settings) { s.Name = "" },
		"type":        func(s *sink.Settings) { s.Type = "smtp" },
		"tenants":     func(s *sink.Settings) { s.Tenants = []string{"a b"} },
		"giveUpAfter": func(s *sink.Settings) { s.GiveUpAfter = -1 },
	} {
		bad := good
		bad.Name = "bad"
		change(&bad)
		if _, err := sink.Open([]sink.Settings{good, bad}); err == nil || !strings.Contains(err.Error(), "sinks[1]") ||
			!strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", want, err)
		}
	}
}
