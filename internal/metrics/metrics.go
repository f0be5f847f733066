// Package metrics has a node's metrics, for Prometheus. None names a tenant, a
// path or a key.
//
// It imports the domain packages.
package metrics

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/access"
	"github.com/keywell-project/keywell/internal/config"
	"github.com/keywell-project/keywell/internal/mirror"
	"github.com/keywell-project/keywell/internal/redis"
	"github.com/keywell-project/keywell/internal/secret"
	"github.com/keywell-project/keywell/internal/sink"
)

// Sources are what the metrics are read from. Redis may be nil.
type Sources struct {
	Mirror  *mirror.Mirror
	Secrets *secret.Service
	Config  *config.Service
	Sinks   *sink.Service
	Redis   *redis.Link
}

// Metrics serves a node's metrics to whoever reaches it.
type Metrics struct {
	http.Handler
	lastBackup prometheus.Gauge
}

// New returns a node's Metrics. Call it before the mirror runs.
func New(from Sources) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), newSinks(from.Sinks))
	auto := promauto.With(registry)
	gauge := func(name, help string, read func() float64) {
		auto.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, read)
	}
	gauge("keywell_revision", "The revision that the node serves.", func() float64 { return float64(from.Mirror.View().Revision) })
	gauge("keywell_read_only", "1 while the database is away.", func() float64 { return bit(from.Mirror.Outage() != nil) })
	gauge("keywell_staleness_seconds", "The time since the node knew that it had the newest revision.", func() float64 {
		age, _ := from.Mirror.Staleness()
		return age.Seconds()
	})
	if from.Redis != nil {
		gauge("keywell_redis_connected", "1 while Redis is in use.", func() float64 { return bit(from.Redis.Connected()) })
	}

	changes := auto.NewCounterVec(prometheus.CounterOpts{Name: "keywell_mode_changes_total", Help: "How often the node entered each mode."}, []string{"mode"})
	entered := map[bool]prometheus.Counter{true: changes.WithLabelValues("read-only"), false: changes.WithLabelValues("read-write")}
	entered[true].Add(bit(from.Mirror.Outage() != nil))
	from.Mirror.OnMode(func(outage *mirror.Outage) { entered[outage != nil].Inc() })

	for source, count := range from.Secrets.Loads() {
		auto.NewCounterFunc(prometheus.CounterOpts{
			Name: "keywell_secret_loads_total", Help: "Secrets that the node did not hold, by where it got them.", ConstLabels: prometheus.Labels{"source": source},
		}, func() float64 { return float64(count.Load()) })
	}
	auto.NewCounterFunc(prometheus.CounterOpts{Name: "keywell_resolve_merges_total", Help: "Results that were computed, and not found in the cache."},
		func() float64 { return float64(from.Config.Merges()) })
	return &Metrics{
		Handler: promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		lastBackup: auto.NewGauge(prometheus.GaugeOpts{
			Name: "keywell_backup_timestamp_seconds", Help: "The time of the newest scheduled backup that this node knows of.",
		}),
	}
}

// BackupMade notes the time of the newest scheduled backup.
func (m *Metrics) BackupMade(at time.Time) { m.lastBackup.Set(float64(at.Unix())) }

// For returns the handler, if the caller may read metrics.
func (m *Metrics) For(c *access.Caller) (http.Handler, error) {
	return access.Do(c, "metrics.read", "", func(*access.Action) (http.Handler, error) {
		return m.Handler, c.NeedRole("read metrics", "", api.RoleAuditor)
	})
}

func bit(set bool) float64 {
	if set {
		return 1
	}
	return 0
}

// sinks asks the database at each scrape, so every node reports every sink.
type sinks struct {
	service               *sink.Service
	behind, failing, dead *prometheus.Desc
}

func newSinks(service *sink.Service) sinks {
	desc := func(name, help string) *prometheus.Desc { return prometheus.NewDesc(name, help, []string{"sink"}, nil) }
	return sinks{
		service: service,
		behind:  desc("keywell_sink_behind_revisions", "The revisions that a sink has yet to deal with."),
		failing: desc("keywell_sink_failing", "1 while a sink's deliveries fail."),
		dead:    desc("keywell_sink_dead_letters", "The events that a sink gave up on."),
	}
}

func (s sinks) Describe(descs chan<- *prometheus.Desc) {
	descs <- s.behind
	descs <- s.failing
	descs <- s.dead
}

func (s sinks) Collect(metrics chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	all, err := s.service.Describe(ctx)
	if err != nil {
		return // keywell_read_only says why
	}
	for _, sink := range all {
		metrics <- prometheus.MustNewConstMetric(s.behind, prometheus.GaugeValue, float64(sink.Behind), sink.Name)
		metrics <- prometheus.MustNewConstMetric(s.failing, prometheus.GaugeValue, bit(sink.Error != ""), sink.Name)
		metrics <- prometheus.MustNewConstMetric(s.dead, prometheus.GaugeValue, float64(sink.DeadLetters), sink.Name)
	}
}
