package httpapi_test

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/propagation"
	sdk "go.opentelemetry.io/otel/sdk/trace"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/secret"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
	"github.com/keywell-project/keywell/internal/testkit/vaulttest"
)

// branches returns each span of a trace as the names from the trace's root down to it.
func branches(c *Collector, traceID string) (all []string) {
	names, parents := map[string]string{}, map[string]string{}
	for _, s := range c.Spans() {
		if id := string(s.GetSpanId()); hex.EncodeToString(s.GetTraceId()) == traceID {
			names[id], parents[id] = s.GetName(), string(s.GetParentSpanId())
		}
	}
	for id, branch := range names {
		for id = parents[id]; id != ""; id = parents[id] {
			branch = names[id] + " > " + branch
		}
		all = append(all, branch)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

func TestOneTraceLeadsFromAProgramsWriteToTheSink(t *testing.T) {
	collector, hook, corp := NewCollector(t), NewHook(t, "ops"), vaulttest.Fake(t, "corp")
	s := Start(t, collector.Add, hook.Add, func(s *server.Settings) { s.Vaults = []secret.VaultSettings{{Settings: corp.Settings}} })
	provider := sdk.NewTracerProvider(
		sdk.WithSyncer(Must(otlptracehttp.New(t.Context(), otlptracehttp.WithEndpointURL(collector.URL+"/v1/traces")))))
	transport := otelhttp.NewTransport(new(http.Transport), otelhttp.WithTracerProvider(provider),
		otelhttp.WithPropagators(propagation.TraceContext{}),
		otelhttp.WithSpanNameFormatter(func(string, *http.Request) string { return "SDK" }))
	c := Must(client.New(client.Settings{Addr: s.URL, Token: s.Settings.AdminToken, HTTPClient: &http.Client{Transport: transport}}))

	ctx, deploy := provider.Tracer("program").Start(t.Context(), "deploy")
	written := Must(c.PutSecret(ctx, api.PutSecret{Path: "db", Values: api.Values(`{"v":1}`), Vault: "corp"}))
	Must(c.GetSecret(ctx, api.SecretVersion{Path: "db"}))
	deploy.End()
	id, deliveries := deploy.SpanContext().TraceID().String(), hook.Await(written.Revision)
	const put, get = "deploy > SDK > POST /v1/secret > ", "deploy > SDK > POST /v1/secret/get > "
	Eventually(t, "the trace is whole", func() bool {
		all := branches(collector, id)
		return !slices.ContainsFunc([]string{
			put + "vault set", put + "database write", put + "sink ops", get + "secret cache", get + "database read", get + "vault get",
		},
			func(branch string) bool { return !slices.Contains(all, branch) })
	})
	for _, branch := range branches(collector, id) {
		if !strings.HasPrefix(branch, "deploy") {
			t.Errorf("%s is not connected", branch)
		}
	}
	if got := deliveries[len(deliveries)-1].TraceParent; !strings.Contains(got, id) {
		t.Errorf("the receiver got the traceparent %s", got)
	}
}

func TestWritesErrorsAndSlowRequestsAreKeptAndOtherReadsSampled(t *testing.T) {
	for name, c := range map[string]struct {
		ratio        float64
		slow         time.Duration
		least, limit int
	}{"none": {0, time.Hour, 0, 0}, "half": {0.5, time.Hour, 50, 150}, "slow": {0, time.Nanosecond, 200, 200}} {
		t.Run(name, func(t *testing.T) {
			var log bytes.Buffer
			collector := NewCollector(t)
			s := Start(t, collector.Add, func(s *server.Settings) {
				s.Telemetry.SampleRatio, s.Telemetry.SlowRequest, s.Logger = &c.ratio, c.slow, slog.New(slog.NewJSONHandler(&log, nil))
			})
			write := s.AsAdmin("POST /v1/secret", `{"path":"db","values":{"v":1}}`).Header.Get(api.HeaderTraceID)
			s.AsAdmin("POST /v1/secret/get", `{"path":"absent"}`)
			for range 200 {
				s.AsAdmin("GET /v1/resolve", "")
				s.AsAdmin("GET /readyz", "")
			}
			s.Stop()
			traced := map[string]int{}
			for _, span := range collector.Spans() {
				traced[span.GetName()]++
			}
			reads := traced["GET /v1/resolve"]
			WantJSON(t, []any{
				traced["POST /v1/secret"], traced["POST /v1/secret/get"], traced["GET /readyz"], c.least <= reads && reads <= c.limit,
				strings.Count(log.String(), `"msg":"request"`) - reads,
			}, `[1,1,0,true,2]`)

			for line := range strings.Lines(log.String()) {
				var entry map[string]any
				WantCode(t, json.Unmarshal([]byte(line), &entry), "")
				if entry["traceId"] == write {
					WantJSON(t, []any{
						entry["tenant"], entry["actor"], entry["operation"], entry["status"], entry["durationMs"].(float64) > 0,
					}, `["default","admin","secret.put",200,true]`)
					return
				}
			}
			t.Error("the write is not in the log")
		})
	}
}

func TestMetricsCountWhatHappensAndCapTheirLabels(t *testing.T) {
	s, ctx := Start(t, func(s *server.Settings) { s.Telemetry.MaxLabelValues = 2 }), t.Context()
	Must(s.Admin.PutRule(ctx, "r", api.PutRule{RuleTerms: api.RuleTerms{Scope: "global", Key: "no", Forbidden: true}}, false))
	s.AsAdmin("POST /v1/bundles/global", `{"items":[{"key":"no","value":1}]}`)
	s.Send("wrong", "GET /v1/resolve?env=unasked", "")
	for i := range 5 {
		Must(s.Admin.Resolve(ctx, api.Query{Env: fmt.Sprint("e", i)}, client.ResolveOptions{}))
	}
	for series, want := range map[string]float64{
		`keywell_requests_total{code="200",kind="read",route="GET /v1/resolve"}`:           5,
		`keywell_requests_total{code="401",kind="read",route="GET /v1/resolve"}`:           1,
		`keywell_requests_total{code="403",kind="write",route="POST /v1/bundles/{scope}"}`: 1,
		`keywell_request_duration_seconds_count{kind="read",route="GET /v1/resolve"}`:      6,
		`keywell_requests_by_env_total{env="e1"}`:                                          1,
		`keywell_requests_by_env_total{env="(other)"}`:                                     3,
		`keywell_requests_by_tenant_total{tenant="default"}`:                               5,
		`keywell_cache_lookups_total{cache="results"}`:                                     5,
		`keywell_cache_misses_total{cache="results"}`:                                      1,
		`keywell_rule_violations_total{severity="error"}`:                                  1,
	} {
		// A request is counted just after its reply.
		Eventually(t, fmt.Sprint(series, " is ", want), func() bool {
			return strings.Contains(s.AsAdmin("GET /metrics", "").Body, fmt.Sprint(series, " ", want, "\n"))
		})
	}
	s.Live(api.Query{Instance: "a"})
	Eventually(t, "it is current", func() bool { return s.Metric(`keywell_consumers{state="current"}`) == 1 })
	s.Set("global", `{"a":1}`)
	Eventually(t, "the change has been sent", func() bool {
		return s.Metric("keywell_delivery_lag_seconds_count") == 1 && s.Metric("keywell_open_streams") == 1
	})
}

func TestAProfileNeverHasTheCommandLine(t *testing.T) {
	s := Start(t)
	WantJSON(t, []int{s.AsAdmin("GET /debug/pprof/heap", "").Status, s.AsAdmin("GET /debug/pprof/cmdline", "").Status}, `[200,404]`)
}
