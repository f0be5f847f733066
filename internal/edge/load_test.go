package edge_test

import (
	"fmt"
	"net"
	"net/http"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/servertest"
)

// stall opens requests that each promise a body of 4 MiB and send the given part of it, until full says to stop.
func stall(t *testing.T, s *Server, token, route string, sent int, full func(count int) bool) (hangUp func()) {
	var conns []net.Conn
	for !full(len(conns)) {
		if len(conns) == 1500 {
			t.Fatal("the node takes them all")
		}
		conn := Must(net.Dial("tcp", s.Settings.Listen))
		conns = append(conns, conn)
		// One that is refused may be cut off.
		_, _ = fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%*s", route, token, 4<<20, sent, "")
	}
	hangUp = func() {
		for _, conn := range conns {
			_ = conn.Close()
		}
	}
	t.Cleanup(hangUp)
	return hangUp
}

func TestPastItsLimitANodeRefusesAtOnceKeepsItsStreamsAndRecovers(t *testing.T) {
	s := Start(t)
	write := func() Reply { return s.AsAdmin("POST /v1/secret", `{"path":"a","values":{"a":"b"}}`) }
	read := func() Reply { return s.AsAdmin("GET /v1/resolve", "") }
	refused := func(ask func() Reply) func(int) bool {
		return func(int) bool { return ask().Status == http.StatusServiceUnavailable }
	}
	// Neither a promised size nor a caller without a token counts for much.
	stall(t, s, "wrong", "POST /v1/secret", 0, func(count int) bool { return count == 50 })
	stall(t, s, s.Settings.AdminToken, "POST /v1/secret", 0, func(count int) bool { return count == 50 })
	WantJSON(t, write().Status, `200`)

	// Bodies that have arrived do, and writes leave room for reads.
	stall(t, s, s.Settings.AdminToken, "POST /v1/secret", 4<<20-1, func(count int) bool { return count == 20 })
	hangUp := stall(t, s, s.Settings.AdminToken, "POST /v1/secret/get", 0, func(count int) bool { return count > 300 || refused(write)(count) })
	Eventually(t, "writes are refused", func() bool { return refused(write)(0) })
	refusal := write()
	WantCode(t, &refusal.Error, api.CodeUnavailable, "limit of requests")
	WantJSON(t, []any{refusal.Header.Get("Retry-After"), read().Status}, `["1",200]`)

	hangUpMore := stall(t, s, s.Settings.AdminToken, "POST /v1/secret/get", 0, refused(read))
	for _, route := range []string{"GET /readyz", "GET /metrics", "GET /v1/watch"} {
		WantJSON(t, s.AsAdmin(route, "").Status, `200`)
	}
	hangUp()
	hangUpMore()
	Eventually(t, "it serves again", func() bool { return write().Status == http.StatusOK })
}

func TestOneTenantCannotTakeAllOfANode(t *testing.T) {
	s := Start(t)
	s.Tenant("acme", "")
	token := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader, Tenant: "acme"}}).Text
	stall(t, s, token, "POST /v1/secret/get", 0, func(int) bool { return s.Send(token, "GET /v1/resolve", "").Status == http.StatusServiceUnavailable })
	WantJSON(t, s.AsAdmin("POST /v1/secret", `{"path":"a","values":{"a":"b"}}`).Status, `200`)
}
