package telemetry

import (
	"cmp"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"log/slog"
	"math"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/keywell-project/keywell/internal/base/span"
)

// Settings are the part of the settings file that is about telemetry.
type Settings struct {
	// OTLPEndpoint is the URL of a collector's OTLP over HTTP. Without it, or OpenTelemetry's
	// own variable for it, there are no traces.
	OTLPEndpoint string `yaml:"otlpEndpoint"`
	// SampleRatio is the share of quick, successful reads that are kept: 0.001 when nil.
	SampleRatio *float64 `yaml:"sampleRatio"`
	// SlowRequest is 250ms when 0.
	SlowRequest time.Duration `yaml:"slowRequest"`
	// MaxLabelValues is how many tenants, environments and services each get a series: 100 when 0.
	MaxLabelValues int `yaml:"maxLabelValues"`
}

// Check refuses settings that cannot work.
func (s Settings) Check() error {
	u, err := url.Parse(s.OTLPEndpoint)
	switch {
	case s.OTLPEndpoint != "" && (err != nil || u.Host == "" || u.User != nil || u.Scheme != "http" && u.Scheme != "https"):
		return errors.New("telemetry.otlpEndpoint must be a URL without credentials, such as http://localhost:4318")
	case s.SampleRatio != nil && (math.IsNaN(*s.SampleRatio) || *s.SampleRatio < 0 || *s.SampleRatio > 1):
		return errors.New("telemetry.sampleRatio must be from 0 to 1")
	case s.SlowRequest < 0 || s.MaxLabelValues < 0:
		return errors.New("telemetry.slowRequest and maxLabelValues must not be negative")
	}
	return nil
}

// Kind says what a request is to its caller, and so which objective it counts against.
type Kind string

// The kinds of request.
const (
	Read   Kind = "read"
	Write  Kind = "write"
	Stream Kind = "stream"
	// Proxy is a call of the broker, whose time and failures are another service's.
	Proxy Kind = "proxy"
	// Other needs no identity, as a probe, or is for no route.
	Other Kind = "other"
)

// Lasts reports whether such a request's duration depends on something other than the node.
func (k Kind) Lasts() bool { return k == Stream || k == Proxy }

// KindOf goes by the name that the audit log has for an action.
func KindOf(action string) Kind {
	switch _, verb, _ := strings.Cut(action, "."); verb {
	case "":
		return Other
	case "watch", "stream":
		return Stream
	case "fetch", "discover":
		return Proxy
	case "abort", "apply", "configure", "create", "delete", "destroy", "discard", "draft", "import", "move", "patch", "promote", "prune",
		"publish", "put", "renew", "replay", "request", "revoke", "rollback", "rotate", "stop", "undelete", "update", "write":
		return Write
	}
	return Read
}

// Request is one that has ended. Its texts are the server's own, or names that it has checked.
type Request struct {
	Route, Action string
	Kind          Kind
	Status        int
	// Code is that of its refusal, if any.
	Code       string
	Start, End time.Time
	// Patient says that it takes as long as its caller asks, and so is never slow.
	Patient bool
	Stale   bool
	// Quiet is a refusal of which there may be a flood. It is only counted.
	Quiet                       bool
	Actor, Tenant, Env, Service string

	TraceID string
	// Parent and Own are the traceparent that it came with, if any, and the one that
	// names its own span. Parts is nil without traces.
	Parent, Own string
	Parts       *span.Recorder
}

// Telemetry is a node's. It is safe for concurrent use.
type Telemetry struct {
	// Registry has the metrics of requests, and takes the node's others.
	Registry *prometheus.Registry

	logger      *slog.Logger
	slow        time.Duration
	ratio       float64
	requests    *requestMetrics
	traces      *traces // nil without an endpoint
	deliveryLag prometheus.Histogram
}

// New does not connect. node and version describe this process in its traces.
func New(ctx context.Context, s Settings, logger *slog.Logger, node, version string) (t *Telemetry, err error) {
	t = &Telemetry{
		Registry: prometheus.NewRegistry(), logger: logger, slow: cmp.Or(s.SlowRequest, 250*time.Millisecond),
		ratio: *cmp.Or(s.SampleRatio, new(0.001)),
	}
	t.deliveryLag = promauto.With(t.Registry).NewHistogram(prometheus.HistogramOpts{
		Name: "keywell_delivery_lag_seconds", Help: "The time from a write until a watcher was sent it.", Buckets: Buckets(),
	})
	t.requests = newRequestMetrics(t.Registry, cmp.Or(s.MaxLabelValues, 100))
	if err = s.Check(); err == nil {
		t.traces, err = openTraces(ctx, s.OTLPEndpoint, logger, node, version)
	}
	return t, err
}

// Sent notes how long after its commit a change went to a watcher.
func (t *Telemetry) Sent(lag time.Duration) { t.deliveryLag.Observe(lag.Seconds()) }

// Tracing reports whether requests should note their parts.
func (t *Telemetry) Tracing() bool { return t.traces != nil }

// Close sends the traces that are waiting, for a moment.
func (t *Telemetry) Close() error {
	if t.traces != nil {
		t.traces.close()
	}
	return nil
}

// Note counts a request, and logs and traces it if it is kept.
func (t *Telemetry) Note(ctx context.Context, r *Request) {
	t.requests.count(r)
	level, slow := slog.LevelDebug, r.End.Sub(r.Start) >= t.slow && r.Kind != Stream && !r.Patient
	switch {
	case r.Quiet, r.Kind == Other && r.Action == "":
	case r.Status >= http.StatusInternalServerError:
		level = slog.LevelWarn
	case r.Kind == Write, r.Status >= http.StatusBadRequest, slow, r.Kind != Stream && t.sampled(r):
		level = slog.LevelInfo
	}
	if t.logger.Enabled(ctx, level) {
		t.logger.LogAttrs(ctx, level, "request", slog.String("traceId", r.TraceID), slog.String("tenant", r.Tenant),
			slog.String("actor", r.Actor),
			slog.String("operation", r.Action), slog.String("route", r.Route), slog.Int("status", r.Status), slog.String("code", r.Code),
			slog.Float64("durationMs", float64(r.End.Sub(r.Start).Microseconds())/1000))
	}
	if t.traces != nil && level > slog.LevelDebug {
		t.traces.request(r)
	}
}

// sampled follows a caller who keeps the trace. Otherwise the trace id decides, so all
// nodes agree.
func (t *Telemetry) sampled(r *Request) bool {
	if t.traces != nil && r.Actor != "" && r.Parent != "" && contextOf(r.Parent).IsSampled() {
		return true
	}
	var random [8]byte
	_, err := hex.Decode(random[:], []byte(r.TraceID[16:]))
	return err == nil && float64(binary.BigEndian.Uint64(random[:])<<8>>11)/(1<<53) < t.ratio
}
