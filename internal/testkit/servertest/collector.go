package servertest

import (
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	trace "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/keywell-project/keywell/internal/server"
)

// Collector receives traces by OTLP over HTTP.
type Collector struct {
	URL string

	mu    sync.Mutex
	spans []*trace.Span
}

// NewCollector starts one that runs until its test ends.
func NewCollector(t testing.TB) *Collector {
	c, mux := new(Collector), http.NewServeMux()
	mux.HandleFunc("POST /v1/traces", func(_ http.ResponseWriter, r *http.Request) {
		var req collector.ExportTraceServiceRequest
		if body, err := io.ReadAll(r.Body); err != nil || proto.Unmarshal(body, &req) != nil {
			t.Error("an export is not OTLP")
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, resource := range req.GetResourceSpans() {
			for _, scope := range resource.GetScopeSpans() {
				c.spans = append(c.spans, scope.GetSpans()...)
			}
		}
	})
	running := httptest.NewServer(mux)
	t.Cleanup(running.Close)
	c.URL = running.URL
	return c
}

// Add has a node send its traces here.
func (c *Collector) Add(s *server.Settings) { s.Telemetry.OTLPEndpoint = c.URL }

// Spans returns those so far.
func (c *Collector) Spans() []*trace.Span {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.spans)
}
