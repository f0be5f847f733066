package e2e_test

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestAQuietWatchHasOneGoroutineAndLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	const watches, others = 200, 20
	s := Spawn(t, Build(t))
	before := s.Metric("go_goroutines")
	var conns []net.Conn
	for i := range watches {
		conns = append(conns, openWatch(t, s, fmt.Sprint("serviceId=s", i)))
	}
	s.Set("global", `{"pool":20}`)
	Eventually(t, "each watch has one goroutine", func() bool { return s.Metric("go_goroutines") <= before+watches+others })
	for _, conn := range conns {
		WantCode(t, conn.Close(), "")
	}
	Eventually(t, "the watches have ended, and are counted", func() bool {
		return s.Metric("go_goroutines") <= before+others && s.Metric("keywell_open_streams") == 0 &&
			s.Metric(`keywell_requests_total{code="200",kind="stream",route="GET /v1/watch"}`) == watches
	})
}

// openWatch returns the connection of a watch whose snapshot has been read.
func openWatch(t *testing.T, s *Server, query string) net.Conn {
	t.Helper()
	conn := Must(net.Dial("tcp", s.Settings.Listen))
	t.Cleanup(func() { _ = conn.Close() })
	Must(fmt.Fprintf(conn, "GET /v1/watch?%s HTTP/1.1\r\nHost: test\r\nAuthorization: Bearer %s\r\n\r\n", query, s.Settings.AdminToken))
	body := bufio.NewReader(Must(http.ReadResponse(bufio.NewReader(conn), nil)).Body) //nolint:bodyclose // the connection is closed
	for line := ""; !strings.HasPrefix(line, "data: "); {
		line = Must(body.ReadString('\n'))
	}
	return conn
}
