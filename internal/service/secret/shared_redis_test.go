//go:build integration

package secret_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	redigo "github.com/gomodule/redigo/redis"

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
func withRedis(t *testing.T) (*Server, *daemontest.Wire, redigo.Conn) {
	addr := daemontest.Redis(t)
	wire := daemontest.NewWire(t, addr)
	redis := Must(redigo.Dial("tcp", addr))
	t.Cleanup(func() { _ = redis.Close() })
	s := Start(t, On(daemontest.Postgres(t).URL), func(s *server.Settings) { s.Redis = "redis://" + wire.Addr })
	awaitRedis(t, 1, s)
	return s, wire, redis
}

func TestRedisSharesSealedEntriesAndNeverAnOldOne(t *testing.T) {
	a, _, redis := withRedis(t)
	b := a.Join()
	awaitRedis(t, 1, b)
	awaitKeys := func(count int) (keys []string) {
		Eventually(t, fmt.Sprint("Redis has ", count, " entries"), func() bool {
			keys = Must(redigo.Strings(redis.Do("KEYS", "*")))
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
		return len(Must(redigo.Strings(redis.Do("KEYS", "*")))) == 1
	})
	key := awaitKeys(1)[0]
	old, life := Must(redigo.String(redis.Do("GET", key))), time.Duration(Must(redigo.Int64(redis.Do("PTTL", key))))*time.Millisecond
	if strings.Contains(key+old, "marker") || life <= 0 || life > 66*time.Second {
		t.Errorf("Redis has %q: %q for %v", key, old, life)
	}
	wantValue(t, b, "path-marker", revision, "old-marker")
	WantJSON(t, []float64{b.Metric(fromRedis), b.Metric(fromDatabase)}, `[1,1]`)

	a.Stop()
	revision = b.Put("path-marker", `{"v":"new-marker"}`).Revision
	awaitKeys(0)
	// A slow node's fill arrives after the eviction.
	Must(redis.Do("SET", key, old))
	wantValue(t, b, "path-marker", revision, "new-marker")
	Must(redis.Do("SET", key, old))
	a.Restart()
	awaitRedis(t, 1, a)
	wantValue(t, a, "path-marker", revision, "new-marker")
}

func TestRedisCarriesNoticesAndLosingItCostsOnlySpeed(t *testing.T) {
	a, wire, redis := withRedis(t)
	b := a.Join()
	subscriber := redigo.PubSubConn{Conn: redis}
	WantCode(t, subscriber.Subscribe("credential.events", "keywell.wake"), "")
	for confirmed := 0; confirmed < 2; {
		if subscription, ok := subscriber.Receive().(redigo.Subscription); ok {
			confirmed = subscription.Count
		}
	}

	for version, fail := range []func(){wire.Mend, wire.Cut, wire.Stall} {
		fail()
		revision := a.Put("credentials/crm/key", fmt.Sprintf(`{"v":"marker%d"}`, version)).Revision
		wantValue(t, b, "credentials/crm/key", revision, fmt.Sprint("marker", version))
		wire.Mend()
		want := fmt.Sprintf(
			`"project_id":"default","path":"credentials/crm/key","data_source_id":"crm","var_name":"key","version":%d,"revision":%d,`,
			version+1, revision)
		for noticed, woken := false, version > 0; !noticed || !woken; {
			m := subscriber.Receive().(redigo.Message)
			noticed, woken = noticed || strings.Contains(string(m.Data), want), woken || m.Channel == "keywell.wake"
			if m.Channel == "credential.events" && (!strings.HasPrefix(string(m.Data), `{"type":"credential.updated",`) ||
				strings.Contains(string(m.Data), "marker")) {
				t.Errorf("got the notice %s", string(m.Data))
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
