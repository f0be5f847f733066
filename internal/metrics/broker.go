package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/keywell-project/keywell/internal/broker"
	"github.com/keywell-project/keywell/internal/redis"
)

// OfBroker serves the metrics of a broker that runs alone. link may be nil.
func OfBroker(b *broker.Alone, link *redis.Link) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	auto := promauto.With(registry)
	counter := func(name, help string, read func(broker.Counts) int64) {
		auto.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help}, func() float64 { return float64(read(b.Counts())) })
	}
	gauge := func(name, help string, read func() float64) {
		auto.NewGaugeFunc(prometheus.GaugeOpts{Name: name, Help: help}, read)
	}
	counter("keywell_broker_cache_hits_total", "Uses of credentials that did not wait for a lookup.", func(c broker.Counts) int64 { return c.Hits })
	counter("keywell_broker_cache_misses_total", "Uses of credentials that waited for a lookup.", func(c broker.Counts) int64 { return c.Misses })
	counter("keywell_broker_lookups_total", "Credentials that the server was asked for.", func(c broker.Counts) int64 { return c.Lookups })
	gauge("keywell_broker_unreported_bytes", "The uses that the server has yet to audit.", func() float64 { return float64(b.Counts().Unreported) })
	gauge("keywell_broker_following", "1 while the broker hears of changes.", func() float64 { return bit(b.Counts().Following) })
	if link != nil {
		gauge("keywell_redis_connected", "1 while Redis is in use.", func() float64 { return bit(link.Connected()) })
	}
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}
