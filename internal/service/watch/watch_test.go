package watch_test

import (
	"bufio"
	"context"
	"encoding/json"
	"iter"
	"maps"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// subscription is one stream, with the state that its events add up to.
type subscription struct {
	t    *testing.T
	pull func() (client.WatchEvent, error, bool)
	last client.WatchEvent
	data map[string]json.RawMessage
	eTag string
}

func open(t *testing.T, c *client.Client, q api.Query, resume string) *subscription {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	pull, stop := iter.Pull2(c.Watch(ctx, q, resume))
	t.Cleanup(func() { cancel(); stop() })
	// The limit is on each wait for an event, and not on what the test does in between.
	w := &subscription{t: t, pull: func() (client.WatchEvent, error, bool) {
		limit := time.AfterFunc(time.Minute, cancel)
		defer limit.Stop()
		return pull()
	}}
	w.next()
	if w.last.Snapshot == nil {
		t.Fatalf("the stream opened with %+v", w.last)
	}
	return w
}

func (w *subscription) next() *api.ConfigChanged {
	w.t.Helper()
	var err error
	w.last, err, _ = w.pull()
	if err != nil {
		w.t.Fatal(err)
	}
	if w.last.Snapshot != nil {
		w.data, w.eTag = maps.Clone(w.last.Snapshot.Data), w.last.Snapshot.ETag
		return nil
	}
	for _, op := range w.last.Changed.Patch {
		key := strings.NewReplacer("~1", "/", "~0", "~").Replace(op.Path[1:])
		if _, present := w.data[key]; present == (op.Op == "add") {
			w.t.Fatalf("%s of %s does not fit the state", op.Op, op.Path)
		}
		w.data[key] = op.Value
		if op.Op == "remove" {
			delete(w.data, key)
		}
	}
	w.eTag = w.last.Changed.ETag
	return w.last.Changed
}

func (w *subscription) end() error {
	_, err, _ := w.pull()
	return err
}

func TestAChangeArrivesAsAPatch(t *testing.T) {
	s := Start(t)
	s.Set("global", `{"gone":1,"a/b~":1,"same":1}`)
	w := open(t, s.Admin, api.Query{}, "")
	reply := s.AsAdmin("PUT /v1/bundles/global",
		`{"items":[{"key":"a/b~","value":null},{"key":"same","value":1},{"key":"new","value":"x\ny"}]}`, "If-Match", "*")
	change := w.next()
	WantJSON(t, change.Patch,
		`[{"op":"remove","path":"/gone"},{"op":"replace","path":"/a~1b~0","value":null},{"op":"add","path":"/new","value":"x\ny"}]`)
	if now := Must(s.Admin.Resolve(t.Context(), api.Query{}, client.ResolveOptions{})); change.ETag != now.ETag ||
		change.Revision != now.Revision {
		t.Errorf("got %+v after %s", change, reply.Body)
	}
}

func TestARotationReachesEachWatcherThatRefersToItAndNoOther(t *testing.T) {
	s := Start(t)
	s.Tenant("acme", "")
	s.Put("db", `{"v":"first-marker"}`)
	s.Set("global", `{"db.password":"kvref://self/db"}`)
	s.Set("service=overrides", `{"db.password":"none"}`)
	s.Set("service=pins", `{"db.password":"kvref://self/db@1"}`)
	s.Set("service=twice", `{"again":"kvref://default/db#v"}`)
	reached := map[*subscription]string{
		open(t, s.Admin, api.Query{}, ""):                                 `["db.password"]`,
		open(t, s.Admin, api.Query{Service: "twice"}, ""):                 `["again","db.password"]`,
		open(t, s.Admin, api.Query{Service: "twice", Tenant: "acme"}, ""): `["again"]`,
	}
	var others []*subscription
	for _, q := range []api.Query{{Service: "overrides"}, {Service: "pins"}, {Tenant: "acme"}, {Prefix: "z"}} {
		others = append(others, open(t, s.Admin, q, ""))
	}

	s.Put("db", `{"v":"second-marker"}`)
	for w, keys := range reached {
		WantJSON(t, w.next().Rotated, keys)
		WantJSON(t, w.last.Changed.Patch, `[]`)
	}
	// A later change for everyone shows that nothing was sent before it.
	s.Set("global", `{"z":1}`)
	for _, w := range others {
		WantJSON(t, []any{w.next().Rotated, w.last.Changed.Patch}, `[[],[{"op":"add","path":"/z","value":1}]]`)
	}
}

func TestAWatcherFollowsAReferenceThatItGainsAndItsDeletion(t *testing.T) {
	s := Start(t)
	w := open(t, s.Admin, api.Query{}, "")
	s.Set("global", `{"p":"kvref://self/db"}`)
	w.next()
	s.Put("db", `{"v":1}`)
	WantJSON(t, w.next().Rotated, `["p"]`)
	Must(s.Admin.DeleteSecret(t.Context(), api.SecretVersion{Path: "db"}))
	WantJSON(t, w.next().Rotated, `["p"]`)
}

func TestPromiseConvergent_AWatcherIsToldOfAStopAndCatchesUpAfterIt(t *testing.T) {
	s := Start(t)
	w := open(t, s.Admin, api.Query{}, "")
	cursor := w.last.ID
	s.Restart()
	WantCode(t, w.end(), api.CodeUnavailable, "stopping")
	s.Set("global", `{"missed":true}`)
	w = open(t, s.Admin, api.Query{}, cursor)
	WantJSON(t, []any{w.data, w.last.Snapshot.Reset}, `[{"missed":true},false]`)

	if elsewhere := open(t, Start(t).Admin, api.Query{}, w.last.ID); !elsewhere.last.Snapshot.Reset {
		t.Error("a cursor of another history was taken without a word")
	}
}

func TestAStreamEndsWithItsToken(t *testing.T) {
	var clock Clock
	s := Start(t, func(s *server.Settings) { s.Now, s.Heartbeat = clock.Now, 10*time.Millisecond })
	revoked := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader}})
	expiring := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader}, TTL: "1h"})
	first, second := open(t, s.Client(revoked.Text, ""), api.Query{}, ""), open(t, s.Client(expiring.Text, ""), api.Query{}, "")
	Must(s.Admin.RevokeToken(t.Context(), revoked.ID))
	WantCode(t, first.end(), api.CodeTokenRevoked)
	clock.Skip(time.Hour)
	WantCode(t, second.end(), api.CodeTokenExpired)
}

func TestAQuietStreamHasHeartbeats(t *testing.T) {
	s := Start(t, func(s *server.Settings) { s.Heartbeat = time.Millisecond })
	req := Must(http.NewRequestWithContext(t.Context(), http.MethodGet, s.URL+"/v1/watch", nil))
	req.Header.Set("Authorization", "Bearer "+s.Settings.AdminToken)
	reply, err := http.DefaultClient.Do(req)
	WantCode(t, err, "")
	defer reply.Body.Close()
	var fields []string
	for lines := bufio.NewScanner(reply.Body); len(fields) < 8 && lines.Scan(); {
		field, _, _ := strings.Cut(lines.Text(), " ")
		fields = append(fields, field)
	}
	WantJSON(t, fields, `["event:","id:","data:","",":","",":",""]`)
}
