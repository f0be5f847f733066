package edge_test

import (
	"fmt"
	"net"
	"net/http"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/servertest"
)

func TestPastItsLimitANodeRefusesAtOnceKeepsItsStreamsAndRecovers(t *testing.T) {
	s := Start(t)
	// Each promises a body of 4 MiB, and sends none. Without a token that takes no place.
	hold := func(token string) (conns []net.Conn) {
		for range 31 {
			conns = append(conns, Must(net.Dial("tcp", s.Settings.Listen)))
			Must(fmt.Fprintf(conns[len(conns)-1], "POST /v1/secret HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n", token, 4<<20))
		}
		return conns
	}
	large := func() Reply { return s.AsAdmin("POST /v1/secret/list", fmt.Sprintf("{%200000s}", "")) }
	held := hold("wrong")
	WantJSON(t, large().Status, `200`)
	var refused Reply
	for range 10 { // the server may be yet to read them
		held = append(held, hold(s.Settings.AdminToken)...)
		if refused = large(); refused.Status != http.StatusOK {
			break
		}
	}
	WantJSON(t, []any{refused.Status, refused.Header.Get("Retry-After"), s.AsAdmin("GET /readyz", "").Status, s.AsAdmin("GET /v1/watch", "").Status}, `[503,"1",200,200]`)
	WantCode(t, &refused.Error, api.CodeUnavailable, "limit of 1024 requests")
	for _, conn := range held {
		WantCode(t, conn.Close(), "")
	}
	Eventually(t, "it serves again", func() bool { return large().Status == http.StatusOK })
}
