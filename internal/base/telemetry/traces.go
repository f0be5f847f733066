package telemetry

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/keywell-project/keywell/internal/base/span"
)

// traces gives OpenTelemetry the spans of requests that have ended, with their own times.
type traces struct {
	provider *sdk.TracerProvider
	tracer   trace.Tracer
}

// openTraces returns nil if there is nowhere to send them.
func openTraces(ctx context.Context, endpoint string, logger *slog.Logger, node, version string) (*traces, error) {
	var options []otlptracehttp.Option
	if endpoint != "" {
		options = append(options,
			otlptracehttp.WithEndpointURL(strings.TrimSuffix(strings.TrimSuffix(endpoint, "/"), "/v1/traces")+"/v1/traces"))
	} else if os.Getenv("OTEL_EXPORTER_OTLP_ENDPOINT")+os.Getenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") == "" {
		return nil, nil
	}
	exporter, err := otlptracehttp.New(ctx, options...)
	if err != nil {
		return nil, err
	}
	self, err := resource.New(ctx, resource.WithAttributes(
		attribute.String("service.name", "keywell"), attribute.String("service.version", version),
		attribute.String("service.instance.id", node),
	), resource.WithFromEnv())
	if err != nil {
		return nil, err
	}
	provider := sdk.NewTracerProvider(sdk.WithResource(self), sdk.WithSampler(sdk.AlwaysSample()), sdk.WithIDGenerator(givenIDs{}),
		sdk.WithBatcher(&loggedExporter{SpanExporter: exporter, logger: logger}, sdk.WithBatchTimeout(time.Second),
			sdk.WithMaxQueueSize(16384)))
	return &traces{provider, provider.Tracer("keywell")}, nil
}

func (t *traces) close() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	_ = t.provider.Shutdown(ctx) // a collector that is away must not fail the stop
}

// loggedExporter logs the first of a run of failures, in the node's own log.
type loggedExporter struct {
	sdk.SpanExporter
	logger  *slog.Logger
	failing atomic.Bool
}

func (e *loggedExporter) ExportSpans(ctx context.Context, spans []sdk.ReadOnlySpan) error {
	if err := e.SpanExporter.ExportSpans(ctx, spans); !e.failing.Swap(err != nil) && err != nil {
		e.logger.Warn("traces cannot be sent, and are dropped", "error", err)
	}
	return nil
}

// givenIDs lets a request's span have the ids that its reply and its events have carried.
type givenIDs struct{}

type idsKey struct{}

func (givenIDs) NewIDs(ctx context.Context) (trace.TraceID, trace.SpanID) {
	given, _ := ctx.Value(idsKey{}).(trace.SpanContext)
	return given.TraceID(), given.SpanID()
}

func (givenIDs) NewSpanID(ctx context.Context, _ trace.TraceID) (id trace.SpanID) {
	if given, ok := ctx.Value(idsKey{}).(trace.SpanContext); ok {
		return given.SpanID()
	}
	rand.Read(id[:])
	return id
}

func contextOf(traceParent string) trace.SpanContext {
	return trace.SpanContextFromContext(propagation.TraceContext{}.Extract(context.Background(),
		propagation.MapCarrier{"traceparent": traceParent}))
}

func under(parent trace.SpanContext) context.Context {
	return trace.ContextWithSpanContext(context.Background(), parent)
}

func (t *traces) request(r *Request) {
	_, whole := t.tracer.Start(context.WithValue(under(contextOf(r.Parent)), idsKey{}, contextOf(r.Own)), r.Route,
		trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(r.Start), trace.WithAttributes(
			attribute.Int("http.response.status_code", r.Status), attribute.String("keywell.operation", r.Action),
			attribute.String("keywell.tenant", r.Tenant), attribute.String("keywell.actor", r.Actor),
			attribute.String("keywell.code", r.Code),
		))
	if r.Status >= http.StatusInternalServerError {
		whole.SetStatus(codes.Error, r.Code)
	}
	whole.End(trace.WithTimestamp(r.End))
	for _, part := range r.Parts.Parts() {
		t.part(whole.SpanContext(), part)
	}
}

func (t *traces) part(parent trace.SpanContext, part span.Part, options ...trace.SpanStartOption) {
	_, s := t.tracer.Start(under(parent), part.Name, append(options, trace.WithTimestamp(part.Start))...)
	if part.Failed {
		s.SetStatus(codes.Error, "")
	}
	s.End(trace.WithTimestamp(part.End))
}

// Delivered adds a try at delivering an event to the trace of the write that made it, if that was kept.
func (t *Telemetry) Delivered(traceParent string, try span.Part) {
	if t.traces == nil {
		return
	}
	if write := contextOf(traceParent); write.IsSampled() {
		t.traces.part(write, try, trace.WithSpanKind(trace.SpanKindProducer))
	}
}
