package sdk

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// awaitConsumer returns the probe's entry once it is in a state, having applied
// a revision or a later one.
func (s *stage) awaitConsumer(state api.ConsumerState, revision int64) (found api.Consumer) {
	s.t.Helper()
	Eventually(s.t, "the probe is "+string(state), func() bool {
		var list api.ConsumerList
		s.check(json.Unmarshal([]byte(s.AsAdmin("GET /v1/consumers?serviceId=billing&instanceId=probe-1", "").Body), &list))
		if len(list.Consumers) == 1 {
			found = list.Consumers[0]
		}
		return found.State == state && found.Revision >= revision
	})
	return found
}

func acknowledgements(s *stage) {
	s.awaitConsumer(api.ConsumerCurrent, s.startWithSecret().Revision)

	// A new version with the same value changes the ETag alone.
	same := s.Put("db", `{"password": "first-password"}`)
	WantJSON(s.t, s.awaitConsumer(api.ConsumerCurrent, same.Revision).Secrets, `[{"tenant":"default","path":"db","version":2}]`)

	s.Set("service=billing", `{"refuse": true}`)
	s.expectCall("refused")
	if reason := s.awaitConsumer(api.ConsumerFailed, 0).Error; !strings.Contains(reason, "cannot log in with") ||
		strings.Contains(reason, "first-password") {
		s.t.Errorf("the reason is %q, want the callback's without the secret", reason)
	}
	s.awaitConsumer(api.ConsumerCurrent, s.Set("service=billing", `{"refuse": false}`).Revision)
}

// ackProxy passes everything on, but refuses acknowledgements while it is told to.
type ackProxy struct {
	*httptest.Server
	refusing        atomic.Bool
	refused, passed atomic.Int64
}

func (s *stage) behindAckProxy() *ackProxy {
	p, upstream := new(ackProxy), httputil.NewSingleHostReverseProxy(Must(url.Parse(s.URL)))
	p.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path != "/v1/ack":
			upstream.ServeHTTP(w, r)
		case p.refusing.Load():
			w.WriteHeader(http.StatusBadGateway)
			p.refused.Add(1)
		default:
			p.passed.Add(1)
			upstream.ServeHTTP(w, r)
		}
	}))
	s.t.Cleanup(p.Close)
	s.addr = p.URL
	return p
}

func lostAcknowledgements(s *stage) {
	proxy := s.behindAckProxy()
	proxy.refusing.Store(true)
	s.startWithSecret()
	s.awaitWatch()
	last := s.Put("db", `{"password": "second-password"}`)
	s.expect(`{"db.password":"second-password","db.pool":10}`)
	before := proxy.refused.Load()
	Eventually(s.t, "the acknowledgement is repeated", func() bool { return proxy.refused.Load() >= before+2 })
	s.awaitConsumer(api.ConsumerBehind, 0)
	proxy.refusing.Store(false)
	s.awaitConsumer(api.ConsumerCurrent, last.Revision)
}

func acknowledgementAfterReconnect(s *stage) {
	proxy := s.behindAckProxy()
	revision := s.startWithSecret().Revision
	s.awaitConsumer(api.ConsumerCurrent, revision)
	before := proxy.passed.Load()
	s.Restart()
	Eventually(s.t, "the acknowledgement is repeated", func() bool { return proxy.passed.Load() > before })
	s.awaitConsumer(api.ConsumerCurrent, revision)
}
