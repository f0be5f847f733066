package watch_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestPromiseConvergent_AWatcherThatStopsReadingSlowsNobodyAndEndsEqual(t *testing.T) {
	t.Parallel()
	s := Start(t)
	everything, numbers := api.Query{Env: "large"}, api.Query{Prefix: "n"}
	stalled, narrow := open(t, s.Admin, everything, ""), open(t, s.Admin, numbers, "")

	// A few large writes fill the sockets with 16 MB, so the many that follow can be small.
	const fills, keys, writers, each = 64, 16, 20, 500
	for i := range fills {
		values := map[string]string{}
		for key := range keys {
			values[fmt.Sprint("filler", key)] = fmt.Sprint(i, strings.Repeat("x", 16_000))
		}
		s.Set("env=large", string(Must(json.Marshal(values))))
	}
	var writing sync.WaitGroup
	for writer := range writers {
		writing.Go(func() {
			for i := range each {
				s.Set("global", fmt.Sprintf(`{"n%d":%d}`, writer, i))
			}
		})
	}
	writing.Wait()

	catchUp(t, s, narrow, numbers)
	if events := catchUp(t, s, stalled, everything); events > fills {
		t.Errorf("the stream never stalled: it had %d events", events)
	}
}

// catchUp reads until a subscription equals a resolve, and returns how many events that took.
func catchUp(t *testing.T, s *Server, w *subscription, q api.Query) (events int) {
	t.Helper()
	now := Must(s.Admin.Resolve(t.Context(), q, client.ResolveOptions{}))
	for revision := int64(0); w.eTag != now.ETag; revision = w.last.Changed.Revision {
		if w.next().Revision <= revision {
			t.Fatalf("revision %d came after %d", w.last.Changed.Revision, revision)
		}
		events++
	}
	WantJSON(t, w.data, string(Must(json.Marshal(now.Data))))
	return events
}
