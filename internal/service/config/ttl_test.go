package config_test

import (
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func temporary(key, value, ttl string) api.WriteBundle {
	return api.WriteBundle{Items: []api.Item{{Key: key, Value: []byte(value), TTL: ttl}}}
}

func startWithClock(t *testing.T) (*Server, user, *Clock) {
	clock := new(Clock)
	s := Start(t, func(s *server.Settings) { s.Now = clock.Now })
	return s, operator(t, s), clock
}

func TestATemporaryValueRemovesItselfOrGivesWayToTheOneItReplaced(t *testing.T) {
	s, op, clock := startWithClock(t)
	q := api.Query{Env: "a"}
	WantCode(t, Refusal(op.merge("env=a", temporary("k", "1", "999ms"))), api.CodeInvalid, "ttl")
	s.Set("global", `{"level":"info"}`)
	s.Set("env=a", `{"pool":10}`)
	Must(op.merge("env=a", temporary("level", `"debug"`, "1h")))
	Must(op.merge("env=a", temporary("pool", "50", "1h")))
	Must(op.merge("env=a", temporary("pool", "90", "3h")))
	Must(op.merge("env=a", temporary("kept", "1", "1h")))
	during := s.Set("env=a", `{"kept":1}`).Revision
	next := watcher(t, s, q)
	WantJSON(t, next(), `{"kept":1,"level":"debug","pool":90}`)

	clock.Skip(time.Hour)
	WantJSON(t, next(), `{"kept":1,"level":"info","pool":90}`)
	clock.Skip(2 * time.Hour)
	WantJSON(t, next(), `{"kept":1,"level":"info","pool":10}`)
	WantJSON(t, eventTypes(s, s.Admin, "config.expired"), `"config.expired config.expired"`)
	WantJSON(t, Must(op.GetBundle(t.Context(), "env=a", 0)).Items,
		`[{"key":"kept","value":1,"type":"int"},{"key":"pool","value":10,"type":"int"}]`)
	WantJSON(t, Must(op.at(q, during)).Data, `{"kept":1,"level":"debug","pool":90}`)
}

func TestATemporaryValueExpiresAfterARestartAndNeedsNoReviewToGo(t *testing.T) {
	s, op, clock := startWithClock(t)
	s.Set("env=prod", `{"k":1}`)
	Must(op.merge("env=prod", temporary("k", "2", "1h")))
	s.Stop()
	clock.Skip(2 * time.Hour)
	s.Settings.RequireReview = []string{"prod"}
	s.Restart()
	s.AwaitTimers()
	Eventually(t, "the value has gone", func() bool { return eventTypes(s, s.Admin, "config.expired") != "" })
	op.wantData(api.Query{Env: "prod"}, `{"k":1}`)
}

func TestATTLCountsFromWhenItsDraftIsPublished(t *testing.T) {
	s, op, clock := startWithClock(t)
	Must(op.merge("global", api.WriteBundle{Items: temporary("k", "1", "1h").Items, Draft: true}))
	clock.Skip(5 * time.Hour)
	Must(op.publish("global", 0))
	if got := Must(op.GetBundle(t.Context(), "global", 0)); !got.Items[0].ExpiresAt.Equal(got.PublishedAt.Add(time.Hour)) {
		t.Errorf("got %s", encoded(got))
	}
	next := watcher(t, s, api.Query{})
	WantJSON(t, next(), `{"k":1}`)
	clock.Skip(time.Hour)
	WantJSON(t, next(), `{}`)
}

func TestARollbackDoesNotMakeATemporaryValuePermanent(t *testing.T) {
	s, op, clock := startWithClock(t)
	s.Set("global", `{"k":1}`)
	Must(op.merge("global", temporary("k", "2", "1h")))
	s.Set("global", `{"k":3}`)
	Must(op.RollbackBundle(t.Context(), api.RollbackBundle{BundleID: "global", TargetVersion: 2}, direct))
	next := watcher(t, s, api.Query{})
	WantJSON(t, next(), `{"k":2}`)
	clock.Skip(time.Hour)
	WantJSON(t, next(), `{"k":1}`)
}
