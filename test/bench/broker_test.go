//go:build integration

package bench

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const (
	credentials = 1000
	// brokerRun is longer than a cached credential lives.
	brokerRun = 75 * time.Second
)

func credential(i int) api.CredentialRef {
	return api.CredentialRef{DataSource: fmt.Sprint("source-", i), Variable: "token"}
}

// fetchOf asks for a call whose reply is the version of the credential that arrived.
func fetchOf(token, url string, i int) request {
	return newRequest(token, "POST /v1/fetch-data",
		fmt.Sprintf(`{"data_source_spec":{"source":{"url":%q,"headers":{"Authorization":"Bearer {{ token }}"}}},`+
			`"credential_refs":{"token":{"data_source_id":%q,"var_name":"token"}},"run_id":"bench"}`, url, credential(i).DataSource),
		`{"status":200,"data":{"version":`)
}

func dial(b *testing.B, url string) *link {
	conn := Must(net.Dial("tcp", strings.TrimPrefix(url, "http://")))
	b.Cleanup(func() { _ = conn.Close() })
	return newLink(conn)
}

// exchange sends one request, and returns its reply and how long that took.
func (l *link) exchange(req request) ([]byte, time.Duration) {
	began := time.Now()
	Must(l.Write(req.wire))
	body := Must(readReply(l.reader, nil))
	if !bytes.Contains(body, req.expect) {
		panic(fmt.Sprintf("the reply %s lacks %s", body, req.expect))
	}
	return body, time.Since(began)
}

func BenchmarkBroker(b *testing.B) {
	outside := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, version, _ := strings.Cut(r.Header.Get("Authorization"), "-version-")
		_, _ = io.WriteString(w, `{"version":`+version+`,"padding":"`+strings.Repeat("some data ", 100)+`"}`)
	}))
	defer outside.Close()
	s := Spawn(b, Build(b), AllowLoopback)
	rotate := func(i, version int) {
		Must(s.Admin.PutCredential(b.Context(), credential(i), api.PutCredential{
			Value: fmt.Appendf(nil, `"a-long-token-%d-version-%d"`, i, version), AllowedHosts: []string{"127.0.0.1"},
		}))
	}
	caller := s.Token(api.CreateToken{
		Policy: api.Policy{Role: api.RoleReader, Paths: []string{"credentials/**"}, Permissions: []api.Permission{api.PermUse}},
	}).Text
	brokerToken := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader, Paths: []string{"credentials/**"}}}).Text
	var fetches []request
	for i := range credentials {
		rotate(i, 1)
		fetches = append(fetches, fetchOf(caller, outside.URL, i))
	}
	first, second := s.StartBroker(s.URL, brokerToken), s.StartBroker(s.URL, brokerToken)
	direct, alone, inside := dial(b, outside.URL), dial(b, first.URL), dial(b, s.URL)
	for _, req := range fetches {
		alone.exchange(req)
	}

	const hits, misses, lookups = "keywell_broker_cache_hits_total", "keywell_broker_cache_misses_total", "keywell_broker_lookups_total"
	before := []float64{first.Metric(hits), first.Metric(misses), first.Metric(lookups)}
	end := time.Now().Add(brokerRun)
	var rotating sync.WaitGroup
	rotating.Go(func() {
		for tick := time.Tick(time.Second); (<-tick).Before(end); {
			rotate(rand.N(credentials), 2)
		}
	})
	var took [3][]time.Duration
	plain := newRequest("a-long-token-version-1", "GET /", "", `{"version":1`)
	for tick := time.Tick(5 * time.Millisecond); (<-tick).Before(end); {
		req := fetches[rand.N(credentials)]
		// The first of a turn has to wake the cores, so each is the first as often.
		for _, i := range rand.Perm(len(took)) {
			_, d := []*link{direct, alone, inside}[i].exchange([]request{plain, req, req}[i])
			took[i] = append(took[i], d)
		}
	}
	rotating.Wait()
	hit, missed, asked := first.Metric(hits)-before[0], first.Metric(misses)-before[1], first.Metric(lookups)-before[2]
	fmt.Printf("%s\n  %d credentials, %.0f calls, %.0f lookups at the server; a direct call takes %v at p95\n", b.Name(), credentials,
		hit+missed, asked, percentile(took[0], 95).Round(time.Microsecond))
	verdict(b, hit/(hit+missed) > 0.99, "hit rate %.2f%%, target above 99%%", 100*hit/(hit+missed))
	for i, name := range []string{"a broker that runs alone", "the server's broker"} {
		added := percentile(took[i+1], 95) - percentile(took[0], 95)
		verdict(b, added < time.Millisecond, "%s adds %v at p95 (%v at the median), target under 1 ms",
			name, added.Round(time.Microsecond), (percentile(took[i+1], 50) - percentile(took[0], 50)).Round(time.Microsecond))
	}

	var lags []time.Duration
	both := []*link{alone, dial(b, second.URL)}
	for version := 3; version < 13; version++ {
		for _, broker := range both {
			broker.exchange(fetches[0])
		}
		began, want := time.Now(), fmt.Appendf(nil, `"version":%d,`, version)
		rotate(0, version)
		for _, broker := range both {
			for body := []byte(nil); !bytes.Contains(body, want); {
				body, _ = broker.exchange(fetches[0])
			}
		}
		lags = append(lags, time.Since(began).Round(100*time.Microsecond))
	}
	verdict(b, slices.Max(lags) < time.Second, "ten rotations reached two brokers in %v to %v, target under 1 s",
		slices.Min(lags), slices.Max(lags))
}
