package middleware_test

import (
	"fmt"
	"net"
	"net/http"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// stall opens requests that each promise a body of 4 MiB, and send only a part of it.
func stall(t *testing.T, s *Server, token string, count, sent int) (hangUp func()) {
	var conns []net.Conn
	for range count {
		conns = append(conns, Must(net.Dial("tcp", s.Settings.Listen)))
		// One that is refused may be cut off.
		_, _ = fmt.Fprintf(conns[len(conns)-1],
			"POST /v1/secret/get HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%*s", token, 4<<20, sent, "")
	}
	hangUp = func() {
		for _, conn := range conns {
			_ = conn.Close()
		}
	}
	t.Cleanup(hangUp)
	return hangUp
}

func write(s *Server) Reply { return s.AsAdmin("POST /v1/secret", `{"path":"a","values":{"a":"b"}}`) }

func TestPastItsLimitANodeRefusesAtOnceKeepsItsStreamsAndRecovers(t *testing.T) {
	s := Start(t)
	admin := s.Settings.AdminToken
	// Neither a promised size nor a caller without a token counts for much.
	stall(t, s, "wrong", 50, 0)
	stall(t, s, admin, 50, 0)
	WantJSON(t, write(s).Status, `200`)

	// A body that has arrived counts for 7. Writes leave room for reads.
	stall(t, s, admin, 120, 6<<17+1)
	Eventually(t, "writes are refused", func() bool { return write(s).Status == http.StatusServiceUnavailable })
	refusal := write(s)
	WantCode(t, &refusal.Error, api.CodeUnavailable, "limit of requests")
	WantJSON(t, []any{refusal.Header.Get("Retry-After"), s.AsAdmin("GET /v1/resolve", "").Status}, `["1",200]`)

	hangUp := stall(t, s, admin, 300, 0)
	Eventually(t, "reads are refused", func() bool { return s.AsAdmin("GET /v1/resolve", "").Status == http.StatusServiceUnavailable })
	for _, route := range []string{"GET /readyz", "GET /metrics", "GET /v1/watch"} {
		WantJSON(t, s.AsAdmin(route, "").Status, `200`)
	}
	hangUp()
	Eventually(t, "it serves again", func() bool { return s.AsAdmin("GET /v1/resolve", "").Status == http.StatusOK })
}

func TestOneTenantCannotTakeAllOfANode(t *testing.T) {
	s := Start(t)
	s.Tenant("acme", "")
	token := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader, Tenant: "acme"}}).Text
	stall(t, s, token, 600, 0)
	Eventually(t, "the tenant is refused", func() bool {
		return s.Send(token, "GET /v1/resolve", "").Status == http.StatusServiceUnavailable
	})
	WantJSON(t, write(s).Status, `200`)
}
