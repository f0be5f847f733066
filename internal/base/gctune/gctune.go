// Package gctune fits the garbage collector's pace to the size of a server's heap.
package gctune

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// The garbage that a server gathers between two collections is as much as it has in use, within
// these bounds, and at least a fifth of that.
const (
	minHeadroom = 40 << 20
	maxHeadroom = 140 << 20
)

// Pace sets the collector's percentage anew after each collection, until ctx ends.
// With Go's fixed 100, a small server would collect many times a second, and a large one would
// double. GOGC turns this off.
func Pace(ctx context.Context) {
	if os.Getenv("GOGC") != "" || ctx.Err() != nil {
		return
	}
	sizes := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(sizes)
	debug.SetGCPercent(collectorPercent(sizes[0].Value.Uint64() + sizes[1].Value.Uint64()))
	// An object with a pointer has an allocation of its own, so the next collection frees it.
	runtime.AddCleanup(new(*byte), Pace, ctx)
}

func collectorPercent(inUse uint64) int {
	const smallestHeap = 4 << 20 // the runtime's own
	return int(max(20, 100*min(max(inUse, minHeadroom), maxHeadroom)/max(inUse, smallestHeap)))
}
