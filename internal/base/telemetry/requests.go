package telemetry

import (
	"maps"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// overflow stands for the names past a label's cap. No name has parentheses.
const overflow = "(other)"

type requestMetrics struct {
	total    *prometheus.CounterVec
	duration *prometheus.HistogramVec
	stale    prometheus.Counter

	series                  known[outcome, series]
	tenants, envs, services *capped
}

type outcome struct {
	route  string
	kind   Kind
	status int
}

type series struct {
	prometheus.Counter
	prometheus.Observer
}

func newRequestMetrics(registry *prometheus.Registry, limit int) *requestMetrics {
	auto := promauto.With(registry)
	by := func(label string) *capped {
		return &capped{limit: limit, vec: auto.NewCounterVec(prometheus.CounterOpts{
			Name: "keywell_requests_by_" + label + "_total", Help: "Requests that were allowed, by " + label + ".",
		}, []string{label})}
	}
	return &requestMetrics{
		total: auto.NewCounterVec(prometheus.CounterOpts{Name: "keywell_requests_total", Help: "Requests that have ended."},
			[]string{"route", "kind", "code"}),
		duration: auto.NewHistogramVec(prometheus.HistogramOpts{
			Name: "keywell_request_duration_seconds", Help: "How long requests took, but for streams and waits.", Buckets: Buckets(),
		}, []string{"route", "kind"}),
		stale: auto.NewCounter(prometheus.CounterOpts{
			Name: "keywell_stale_replies_total", Help: "Replies that said that they may be stale.",
		}),
		tenants: by("tenant"), envs: by("env"), services: by("service"),
	}
}

// Buckets are the bounds of every histogram of time, in seconds.
func Buckets() []float64 {
	return []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 10}
}

func (m *requestMetrics) count(r *Request) {
	at := outcome{r.Route, r.Kind, r.Status}
	s, found := m.series.get(at)
	if !found {
		s.Counter = m.total.WithLabelValues(r.Route, string(r.Kind), strconv.Itoa(r.Status))
		if r.Kind != Stream {
			s.Observer = m.duration.WithLabelValues(r.Route, string(r.Kind))
		}
		// A rate misses what a series had at its first scrape, so errors start at zero.
		for _, code := range []string{"500", "503"} {
			m.total.WithLabelValues(r.Route, string(r.Kind), code)
		}
		m.series.add(at, s)
	}
	s.Inc()
	if s.Observer != nil && !r.Patient {
		s.Observe(r.End.Sub(r.Start).Seconds())
	}
	if r.Stale {
		m.stale.Inc()
	}
	// Only a caller with rights can take up one of the names.
	if r.Code == "" {
		m.tenants.count(r.Tenant)
		m.envs.count(r.Env)
		m.services.count(r.Service)
	}
}

// capped gives a series to each of the first names that it sees.
type capped struct {
	vec   *prometheus.CounterVec
	limit int

	adding sync.Mutex
	known[string, prometheus.Counter]
}

func (c *capped) count(name string) {
	if name == "" {
		return
	}
	counter, found := c.get(name)
	if !found {
		counter, found = c.get(overflow)
	}
	if !found {
		c.adding.Lock()
		defer c.adding.Unlock()
		if _, raced := c.get(name); !raced && c.len() >= c.limit {
			name = overflow
		}
		counter = c.vec.WithLabelValues(name)
		c.add(name, counter)
	}
	counter.Inc()
}

// known is a map that is read without a lock, and seldom grows.
type known[K comparable, V any] struct {
	mu      sync.Mutex
	entries atomic.Pointer[map[K]V]
}

func (k *known[K, V]) all() map[K]V {
	if entries := k.entries.Load(); entries != nil {
		return *entries
	}
	return nil
}

func (k *known[K, V]) len() int { return len(k.all()) }

func (k *known[K, V]) get(key K) (V, bool) {
	value, found := k.all()[key]
	return value, found
}

func (k *known[K, V]) add(key K, value V) {
	k.mu.Lock()
	defer k.mu.Unlock()
	grown := map[K]V{key: value}
	maps.Copy(grown, k.all())
	k.entries.Store(&grown)
}
