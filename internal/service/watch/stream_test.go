package watch_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// rawWatch returns a reply whose snapshot has been read.
func rawWatch(t *testing.T, s *Server, protocol, query string) (net.Conn, *bufio.Reader) {
	t.Helper()
	conn := Must(net.Dial("tcp", s.Settings.Listen))
	t.Cleanup(func() { _ = conn.Close() })
	Must(fmt.Fprintf(conn, "GET /v1/watch?%s %s\r\nHost: test\r\nAuthorization: Bearer %s\r\n\r\n", query, protocol, s.Settings.AdminToken))
	body := bufio.NewReader(Must(http.ReadResponse(bufio.NewReader(conn), nil)).Body) //nolint:bodyclose // the connection is closed
	for line := ""; !strings.HasPrefix(line, "data: "); {
		line = Must(body.ReadString('\n'))
	}
	return conn, body
}

func TestAStreamIsAWholeReplyInEachVersionOfHTTP1(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"HTTP/1.0", "HTTP/1.1"} {
		s := Start(t)
		_, body := rawWatch(t, s, protocol, "")
		s.Set("global", `{"pool":20}`)
		for _, want := range []string{"\n", "event: ConfigChanged\n", "id: ", `data: {"revision":`, "\n"} {
			if line := Must(body.ReadString('\n')); !strings.HasPrefix(line, want) {
				t.Fatalf("%s: got the line %q, want %q", protocol, line, want)
			}
		}
		s.Stop()
		if rest, err := io.ReadAll(body); err != nil || !strings.HasPrefix(string(rest), "event: Closed\ndata: {") ||
			!strings.HasSuffix(string(rest), "}\n\n") {
			t.Errorf("%s: the stream ended with %q, %v", protocol, rest, err)
		}
	}
}

func TestWatchersThatComeFromDifferentResultsEachGetTheirOwnPatch(t *testing.T) {
	t.Parallel()
	s := Start(t)
	s.Set("service=old", `{"pool":1}`)
	without, with := open(t, s.Admin, api.Query{Env: "dev", Service: "new"}, ""), open(t, s.Admin,
		api.Query{Env: "dev", Service: "old"}, "")
	item := []api.Item{{Key: "pool", Value: []byte("2")}}
	Must(s.Admin.Apply(t.Context(), api.ChangeSet{
		Bundles: []api.BundleChange{{Scope: "env=dev,service=old", Items: item}, {Scope: "env=dev,service=new", Items: item}},
	}))
	WantJSON(t, without.next().Patch, `[{"op":"add","path":"/pool","value":2}]`)
	WantJSON(t, with.next().Patch, `[{"op":"replace","path":"/pool","value":2}]`)
}

func TestAWatcherThatClosesItsHalfOrKeepsTalkingIsHungUpOn(t *testing.T) {
	t.Parallel()
	s := Start(t)
	conn, body := rawWatch(t, s, "HTTP/1.1", "")
	WantCode(t, conn.(*net.TCPConn).CloseWrite(), "")
	WantCode(t, Refusal(io.ReadAll(body)), "")
	conn, _ = rawWatch(t, s, "HTTP/1.1", "")
	Must(conn.Write(make([]byte, 8<<10)))
	Eventually(t, "no stream is open", func() bool { return s.Metric("keywell_open_streams") == 0 })
}
