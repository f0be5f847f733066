package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/keywell-project/keywell/internal/external/redis"
	"github.com/keywell-project/keywell/internal/service/broker"
)

// OfBroker serves the metrics of a broker that runs alone. link may be nil.
func OfBroker(b *broker.Alone, link *redis.Link) http.Handler {
	registry := prometheus.NewRegistry()
	r := newReadings(registry)
	r.counter("keywell_broker_cache_hits_total", "Uses of credentials that did not wait for a lookup.", nil, func() int64 {
		return b.Counts().Hits
	})
	r.counter("keywell_broker_cache_misses_total", "Uses of credentials that waited for a lookup.", nil, func() int64 {
		return b.Counts().Misses
	})
	r.counter("keywell_broker_lookups_total", "Credentials that the server was asked for.", nil, func() int64 { return b.Counts().Lookups })
	r.gauge("keywell_broker_unreported_bytes", "The uses that the server has yet to audit.", func() float64 {
		return float64(b.Counts().Unreported)
	})
	r.gauge("keywell_broker_following", "1 while the broker hears of changes.", func() float64 { return bit(b.Counts().Following) })
	r.redis(link)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}
