package metrics

import (
	"context"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

// cluster asks the database at each scrape, so every node reports all sinks, timers and
// consumers. What it cannot read is left out, and keywell_read_only says why.
type cluster struct{ Sources }

// Describe names nothing, which lets a scrape lack some of the series.
func (cluster) Describe(chan<- *prometheus.Desc) {}

func (c cluster) Collect(metrics chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	gauge := func(name, help, label, of string, value float64) {
		metrics <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, []string{label}, nil), prometheus.GaugeValue, value, of)
	}
	if sinks, err := c.Sinks.Describe(ctx); err == nil {
		for _, s := range sinks {
			gauge("keywell_sink_behind_revisions", "The revisions that a sink has yet to deal with.", "sink", s.Name, float64(s.Behind))
			gauge("keywell_sink_failing", "1 while a sink's deliveries fail.", "sink", s.Name, bit(s.Error != ""))
			gauge("keywell_sink_dead_letters", "The events that a sink gave up on.", "sink", s.Name, float64(s.DeadLetters))
		}
	}
	if kinds, err := c.Committer.DB.TimerCounts(ctx, c.Committer.Now()); err == nil {
		for _, k := range kinds {
			gauge("keywell_timers_due", "The timers that are due and have not run.", "kind", k.Kind, float64(k.Due))
			gauge("keywell_timers_failing", "The timers whose last try failed.", "kind", k.Kind, float64(k.Failing))
		}
	}
	if states, err := c.Consumers.Census(ctx); err == nil {
		for state, count := range states {
			gauge("keywell_consumers", "The consumers of all nodes.", "state", string(state), float64(count))
		}
	}
}
