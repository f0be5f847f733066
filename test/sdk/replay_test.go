package sdk

import (
	"bufio"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// replayingProxy returns the URL of a proxy that follows each event of a watch
// with all of that stream's events so far, newest first. opened gets a value
// for each stream that has begun.
func replayingProxy(t *testing.T, upstream string) (addr string, opened <-chan line) {
	proxy, streams := httputil.NewSingleHostReverseProxy(Must(url.Parse(upstream))), make(chan line, 1024)
	proxy.ModifyResponse = func(reply *http.Response) error {
		if reply.Header.Get("Content-Type") == "text/event-stream" {
			reply.Body = &replayer{Closer: reply.Body, source: bufio.NewReader(reply.Body)}
			streams <- line{}
		}
		return nil
	}
	server := httptest.NewServer(proxy)
	t.Cleanup(server.Close)
	return server.URL, streams
}

type replayer struct {
	io.Closer
	source  *bufio.Reader
	seen    []string
	pending strings.Reader
}

func (r *replayer) Read(p []byte) (int, error) {
	if r.pending.Len() == 0 {
		var event string
		for !strings.HasSuffix(event, "\n\n") {
			text, err := r.source.ReadString('\n')
			if err != nil {
				return 0, err
			}
			event += text
		}
		if strings.Contains(event, "event: Config") {
			r.seen = slices.Insert(r.seen, 0, event)
			event += strings.Join(r.seen, "")
		}
		r.pending.Reset(event)
	}
	return r.pending.Read(p)
}
