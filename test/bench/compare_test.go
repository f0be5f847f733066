//go:build integration

package bench

import (
	"cmp"
	"flag"
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"
)

// A virtual core's speed drifts within seconds, so many short turns compare better than few long ones.
var (
	rounds    = flag.Int("rounds", 9, "how often each load runs")
	roundTime = flag.Duration("round", 1500*time.Millisecond, "how long each load runs")
)

// result has a contender's medians. It is zero for a peer that is not installed.
type result struct {
	name string
	sample
}

// measure loads the contenders in turn, several times, and prints their medians and spreads.
func measure(b *testing.B, contenders ...contender) []result {
	b.Helper()
	rates, p99s := make([][]float64, len(contenders)), make([][]time.Duration, len(contenders))
	for round := range *rounds + 1 {
		for i, c := range contenders {
			if c.connect == nil {
				continue
			}
			runtime.GC()
			if round == 0 {
				load(b, c, time.Second) // to fill the caches
				continue
			}
			s := load(b, c, *roundTime)
			rates[i], p99s[i] = append(rates[i], s.rate), append(p99s[i], s.p99)
		}
	}
	fmt.Println(b.Name())
	results := make([]result, len(contenders))
	for i, c := range contenders {
		results[i].name = c.name
		if c.connect != nil {
			results[i].sample = sample{percentile(rates[i], 50), percentile(p99s[i], 50)}
			fmt.Printf("  %-24s %7.0f/s (%.0f to %.0f), p99 %v\n", c.name, results[i].rate, slices.Min(rates[i]), slices.Max(rates[i]),
				results[i].p99.Round(100*time.Microsecond))
		}
	}
	return results
}

// compare fails unless the median rate of one server is at least a share of another's.
func compare(b *testing.B, ours, theirs contender, target float64) {
	b.Helper()
	results := measure(b, ours, theirs)
	wantRate(b, results[0], results[1], target)
}

// wantRate with a target of 0 only tells the ratio.
func wantRate(b *testing.B, ours, theirs result, target float64) {
	b.Helper()
	switch ratio := ours.rate / theirs.rate; {
	case theirs.rate == 0:
		notMeasured(theirs.name)
	case target == 0:
		fmt.Printf("  %s has %.2f times the rate of %s\n", ours.name, ratio, theirs.name)
	default:
		verdict(b, ratio >= target, "%s has %.2f times the rate of %s, target %.2f or more", ours.name, ratio, theirs.name, target)
	}
}

// wantDelay fails unless our time is at most a share of theirs.
func wantDelay(b *testing.B, what, peer string, ours, theirs time.Duration, target float64) {
	b.Helper()
	if ratio := float64(ours) / float64(theirs); theirs == 0 {
		notMeasured(peer)
	} else {
		verdict(b, ratio <= target, "%s is %.2f of that of %s, target %.2f or less", what, ratio, peer, target)
	}
}

func notMeasured(peer string) { fmt.Printf("  not measured: %s is not installed\n", peer) }

func verdict(b *testing.B, met bool, format string, args ...any) {
	b.Helper()
	b.ReportMetric(0, "ns/op") // hides the time of the whole run
	if met {
		fmt.Printf("  met: "+format+"\n", args...)
	} else {
		fmt.Printf("  MISSED: "+format+"\n", args...)
		b.Fail()
	}
}

// percentile sorts values.
func percentile[T cmp.Ordered](values []T, percent int) T {
	slices.Sort(values)
	return values[len(values)*percent/100]
}
