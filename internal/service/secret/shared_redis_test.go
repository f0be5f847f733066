//go:build integration

package secret_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func awaitRedis(t *testing.T, connected float64, nodes ...*Server) {
	t.Helper()
	for _, s := range nodes {
		Eventually(t, "the link to Redis is as wanted", func() bool { return s.Metric("keywell_redis_connected") == connected })
	}
}

// withRedis returns a node, its wire to Redis, and a client of that Redis.
func withRedis(t *testing.T) (*Server, *daemontest.Wire, rueidis.Client) {
	addr := daemontest.Redis(t)
	wire := daemontest.NewWire(t, addr)
	redis := Must(rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{addr}}))
	t.Cleanup(redis.Close)
	s := Start(t, On(daemontest.Postgres(t).URL), func(s *server.Settings) { s.Redis = "redis://" + wire.Addr })
	awaitRedis(t, 1, s)
	return s, wire, redis
}

func TestRedisSharesSealedEntriesAndNeverAnOldOne(t *testing.T) {
	a, _, redis := withRedis(t)
	b := a.Join()
	awaitRedis(t, 1, b)
	do := func(words ...string) rueidis.RedisResult {
		return redis.Do(t.Context(), redis.B().Arbitrary(words[0]).Keys(words[1]).Args(words[2:]...).Build())
	}
	awaitKeys := func(count int) (keys []string) {
		Eventually(t, fmt.Sprint("Redis has ", count, " entries"), func() bool {
			keys = Must(do("KEYS", "*").AsStrSlice())
			return len(keys) == count
		})
		return keys
	}

	revision := a.Put("path-marker", `{"v":"old-marker"}`).Revision
	wantValue(t, b, "absent", revision, "NOT_FOUND")
	// Each node evicts in its own time, so the first fills may not stay.
	Eventually(t, "a fill stays", func() bool {
		a.Restart()
		awaitRedis(t, 1, a)
		wantValue(t, a, "path-marker", revision, "old-marker")
		return len(Must(do("KEYS", "*").AsStrSlice())) == 1
	})
	key := awaitKeys(1)[0]
	old, life := Must(do("GET", key).ToString()), time.Duration(Must(do("PTTL", key).AsInt64()))*time.Millisecond
	if strings.Contains(key+old, "marker") || life <= 0 || life > 66*time.Second {
		t.Errorf("Redis has %q: %q for %v", key, old, life)
	}
	wantValue(t, b, "path-marker", revision, "old-marker")
	WantJSON(t, []float64{b.Metric(fromRedis), b.Metric(fromDatabase)}, `[1,1]`)

	a.Stop()
	revision = b.Put("path-marker", `{"v":"new-marker"}`).Revision
	awaitKeys(0)
	// A slow node's fill arrives after the eviction.
	WantCode(t, do("SET", key, old).Error(), "")
	wantValue(t, b, "path-marker", revision, "new-marker")
	WantCode(t, do("SET", key, old).Error(), "")
	a.Restart()
	awaitRedis(t, 1, a)
	wantValue(t, a, "path-marker", revision, "new-marker")
}

func TestRedisCarriesNoticesAndLosingItCostsOnlySpeed(t *testing.T) {
	a, wire, redis := withRedis(t)
	b := a.Join()
	messages := make(chan rueidis.PubSubMessage, 1000)
	subscriber, release := redis.Dedicate()
	defer release()
	subscriber.SetPubSubHooks(rueidis.PubSubHooks{OnMessage: func(m rueidis.PubSubMessage) { messages <- m }})
	WantCode(t, subscriber.Do(t.Context(), redis.B().Subscribe().Channel("credential.events", "keywell.wake").Build()).Error(), "")

	for version, fail := range []func(){wire.Mend, wire.Cut, wire.Stall} {
		fail()
		revision := a.Put("credentials/crm/key", fmt.Sprintf(`{"v":"marker%d"}`, version)).Revision
		wantValue(t, b, "credentials/crm/key", revision, fmt.Sprint("marker", version))
		wire.Mend()
		want := fmt.Sprintf(
			`"project_id":"default","path":"credentials/crm/key","data_source_id":"crm","var_name":"key","version":%d,"revision":%d,`,
			version+1, revision)
		for noticed, woken := false, version > 0; !noticed || !woken; {
			m := <-messages
			noticed, woken = noticed || strings.Contains(m.Message, want), woken || m.Channel == "keywell.wake"
			if m.Channel == "credential.events" && (!strings.HasPrefix(m.Message, `{"type":"credential.updated",`) ||
				strings.Contains(m.Message, "marker")) {
				t.Errorf("got the notice %s", m.Message)
			}
		}
		awaitRedis(t, 1, a, b)
	}
}

func TestATenantsSecretsCanExpireWhileItIsDeleted(t *testing.T) {
	s, _, _ := withRedis(t)
	s.Tenant("acme", "")
	acme := s.Client(s.Settings.AdminToken, "acme")
	for part := range 20 {
		var set api.ChangeSet
		for i := range 100 {
			set.Secrets = append(set.Secrets, api.PutSecret{Path: fmt.Sprint(part, "/", i), Values: api.Values(`{"v":1}`), TTL: "1ms"})
		}
		Must(acme.Apply(t.Context(), set))
	}
	Must(s.Admin.DeleteTenant(t.Context(), "acme"))
	wantValue(t, s, "db", s.Put("db", `{"v":"after"}`).Revision, "after")
}
