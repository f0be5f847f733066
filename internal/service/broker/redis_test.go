//go:build integration

package broker_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	redigo "github.com/gomodule/redigo/redis"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// BenchmarkBroker has how long it takes. Here the caches would last an hour and the
// service takes any token, so only an event can bring the new one.
func TestTwoBrokersFollowTenRotations(t *testing.T) {
	s := newScene(t)
	s.rotate("token-0")
	s.crm.handle(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer token-"))
	})
	token, redis := s.brokerToken().Text, "redis://"+daemontest.Redis(t)
	ctx, stop := context.WithCancel(t.Context())
	var loops sync.WaitGroup
	defer loops.Wait()
	defer stop()
	var newest [2]atomic.Int64
	for i := range newest {
		via := s.StartBroker(s.URL, token, func(s *server.Settings) { s.Broker.CacheFor, s.Redis = time.Hour, redis }).Client(s.caller.Text)
		req := s.request(withKey, nil)
		loops.Go(func() {
			for ctx.Err() == nil {
				var number int64
				got, err := via.Fetch(t.Context(), req)
				if _, notNumber := fmt.Sscan(string(got.Data), &number); err != nil || notNumber != nil || number < newest[i].Swap(number) {
					t.Errorf("broker %d went back to %s, or failed: %v", i, got.Data, err)
					return
				}
			}
		})
	}
	for n := int64(1); n <= 10 && !t.Failed(); n++ {
		s.rotate(fmt.Sprint("token-", n))
		Eventually(t, "both send the new token", func() bool { return t.Failed() || newest[0].Load() == n && newest[1].Load() == n })
	}
}

func TestWithoutEventsARotationArrivesWithinTheCachesLifetime(t *testing.T) {
	s, clock := newScene(t), new(Clock)
	redis := "redis://" + daemontest.Redis(t)
	s.goAlone(s.deaf(), on(clock), func(s *server.Settings) { s.Redis = redis })
	for n := range 10 {
		old := s.sent()
		s.rotate(fmt.Sprint("token-", n))
		wantSame(t, s.sent(), old)
		clock.Skip(time.Minute)
		wantSame(t, s.sent(), fmt.Sprint("token-", n))
	}
	Must(s.Admin.RevokeToken(t.Context(), s.caller.ID))
	clock.Skip(time.Minute)
	WantCode(t, Refusal(s.fetch(withKey, nil)), api.CodeUnauthenticated)
}

func TestBrokersOfOneIdentityShareSealedCredentialsThroughRedis(t *testing.T) {
	s, addr := newScene(t), daemontest.Redis(t)
	same, other := s.brokerToken().Text, s.brokerToken().Text
	redis := Must(redigo.Dial("tcp", addr))
	defer redis.Close()
	var asked []float64
	for _, token := range []string{same, same, other} {
		b := s.StartBroker(s.URL, token, func(s *server.Settings) { s.Redis = "redis://" + addr })
		Eventually(t, "Redis is in use", func() bool { return b.Metric("keywell_redis_connected") == 1 })
		s.via = b.Client(s.caller.Text)
		wantSame(t, s.sent(), key)
		asked = append(asked, b.Metric(lookups))
		var names []string
		Eventually(t, "Redis has it", func() bool {
			names = Must(redigo.Strings(redis.Do("KEYS", "*")))
			return len(names) > 0
		})
		entry := names[0] + Must(redigo.String(redis.Do("GET", names[0])))
		if strings.Contains(entry, "k3y") || strings.Contains(entry, "api_key") {
			t.Errorf("Redis has %q", entry)
		}
	}
	WantJSON(t, asked, `[1,0,1]`)
}
