package client_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestWatchYieldsASnapshotThenChangesThenTheReasonItClosed(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Set("global", `{"a": 1}`)
	token := readerToken(s)
	var seen int
	for event, err := range s.Client(token.Text, "").Watch(t.Context(), api.Query{}, "") {
		seen++
		switch seen {
		case 1:
			if err != nil || event.ID == "" || string(event.Snapshot.Data["a"]) != "1" {
				t.Fatalf("first: %+v, %v", event, err)
			}
			s.Set("global", `{"a": 2}`)
		case 2:
			if err != nil || string(event.Changed.Patch[0].Value) != "2" {
				t.Fatalf("second: %+v, %v", event, err)
			}
			revoke(t, s, token)
		default:
			if api.CodeOf(err) != api.CodeTokenRevoked {
				t.Fatalf("last: %+v, %v", event, err)
			}
		}
	}
	if seen != 3 {
		t.Fatalf("got %d events, want 3", seen)
	}
}

func TestWatchTakesALargeSnapshotAndEndsWithItsContext(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	values := map[string]string{}
	for i := range 100 {
		values[fmt.Sprint("key", i)] = strings.Repeat("x", 16_000)
	}
	object, err := json.Marshal(values)
	check(t, err)
	s.Set("global", string(object))

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var keys int
	var last error
	for event, err := range s.Admin.Watch(ctx, api.Query{}, "") {
		last = err
		if err == nil {
			keys = len(event.Snapshot.Data)
			cancel()
		}
	}
	if keys != len(values) || !errors.Is(last, context.Canceled) {
		t.Errorf("got %d keys and then %v", keys, last)
	}
}

const emptySnapshot = "event: ConfigSnapshot\nid: 1\ndata: {}\n\n"

// drain returns the IDs of a watch's events, and its error.
func drain(ctx context.Context, c *client.Client, each func()) (ids string, last error) {
	for event, err := range c.Watch(ctx, api.Query{}, "") {
		last = err
		if err == nil {
			ids += event.ID
			each()
		}
	}
	return ids, last
}

func TestWatchCopesWithStreamsThatTodaysServerDoesNotSend(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ contentType, stream, ids, err string }{
		"unknown event":  {"text/event-stream", "event: Future\nid: 0\ndata: ?\n\nretry: 5\n\n" + emptySnapshot, "1", "was lost"},
		"other framing":  {"text/event-stream; charset=utf-8", "id:2\r\ndata:{\r\ndata:}\r\nevent:ConfigChanged\r\n\r\n", "2", "was lost"},
		"cut short":      {"text/event-stream", emptySnapshot + "event: ConfigChanged\nid: 2\ndata: {}\n", "1", "was lost"},
		"not JSON":       {"text/event-stream", "event: ConfigSnapshot\ndata: {\n\n", "", "not a reply of Keywell's"},
		"null":           {"text/event-stream", "event: ConfigChanged\ndata: null\n\n", "", "not a reply of Keywell's"},
		"a proxy's page": {"text/html", "<html>", "", "not a reply of Keywell's"},
	} {
		other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", c.contentType)
			_, _ = io.WriteString(w, c.stream)
		}))
		ids, err := drain(t.Context(), newClient(t, client.Settings{Addr: other.URL}), func() {})
		if ids != c.ids || !strings.Contains(fmt.Sprint(err), c.err) {
			t.Errorf("%s: got the events %q and %v", name, ids, err)
		}
		other.Close()
	}
}

func TestNeitherHeartbeatsNorASlowConsumerCountAsSilence(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stream := transport(func(r *http.Request) (*http.Response, error) {
			body, w := io.Pipe()
			context.AfterFunc(r.Context(), func() { w.CloseWithError(r.Context().Err()) })
			go func() {
				_, _ = io.WriteString(w, emptySnapshot)
				beat := time.Tick(15 * time.Second)
				for range 10 {
					<-beat
					_, _ = io.WriteString(w, ": heartbeat\n\n")
				}
				_, _ = io.WriteString(w, emptySnapshot)
			}()
			return &http.Response{StatusCode: http.StatusOK, Header: http.Header{"Content-Type": {"text/event-stream"}}, Body: body}, nil
		})
		c := newClient(t, client.Settings{HTTPClient: &http.Client{Transport: stream}})
		ids, err := drain(t.Context(), c, func() { <-time.After(time.Hour) })
		if ids != "11" || !strings.Contains(fmt.Sprint(err), "no heartbeat") {
			t.Errorf("got the events %q and %v", ids, err)
		}
	})
}
