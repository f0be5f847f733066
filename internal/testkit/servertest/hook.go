package servertest

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/external/publish"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/sink"
)

// Hook is the receiver of a webhook sink.
type Hook struct {
	// Settings are the sink's. Change them before Add.
	sink.Settings

	t      testing.TB
	mu     sync.Mutex
	answer func(api.Event) int
	taken  []Delivery
}

// Delivery is an event that a Hook took.
type Delivery struct {
	api.Event
	Header http.Header
	Body   []byte
	At     time.Time
}

// NewHook starts a receiver that takes every event.
func NewHook(t testing.TB, name string) *Hook {
	t.Helper()
	h, key := &Hook{t: t}, filepath.Join(t.TempDir(), "key")
	WantCode(t, os.WriteFile(key, []byte(seal.NewRootText()), 0o600), "")
	receiver := httptest.NewServer(h)
	t.Cleanup(receiver.Close)
	h.Settings = sink.Settings{Name: name, Settings: publish.Settings{Type: "webhook", URL: receiver.URL, SigningKeyFile: key}}
	return h
}

// Add gives a node the sink.
func (h *Hook) Add(s *server.Settings) { s.Sinks = append(slices.Clone(s.Sinks), h.Settings) }

// Answer has status decide on each event from now on. With nil all are taken.
func (h *Hook) Answer(status func(api.Event) int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.answer = status
}

func (h *Hook) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	d := Delivery{Header: r.Header, Body: body, At: time.Now()}
	if err != nil || json.Unmarshal(body, &d.Event) != nil {
		w.WriteHeader(http.StatusInternalServerError)
		return
	}
	h.mu.Lock()
	answer := h.answer
	h.mu.Unlock()
	if answer != nil {
		if status := answer(d.Event); status != http.StatusOK {
			w.WriteHeader(status)
			return
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.taken = append(h.taken, d)
}

// Taken returns the deliveries so far.
func (h *Hook) Taken() []Delivery {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clip(h.taken)
}

// Await returns the deliveries once one of them is of a revision.
func (h *Hook) Await(revision int64) []Delivery {
	h.t.Helper()
	Eventually(h.t, "the webhook has the revision", func() bool {
		return slices.ContainsFunc(h.Taken(), func(d Delivery) bool { return d.Revision == revision })
	})
	return h.Taken()
}
