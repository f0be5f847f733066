package cli

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// minHeadroom is the garbage that a server may gather between two collections.
const minHeadroom = 24 << 20

// paceCollector sets the collector's percentage anew after each collection, until ctx ends.
// With Go's fixed 100, a small server would collect many times a second. GOGC turns this off.
func paceCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" || ctx.Err() != nil {
		return
	}
	sizes := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(sizes)
	debug.SetGCPercent(collectorPercent(sizes[0].Value.Uint64() + sizes[1].Value.Uint64()))
	// An object with a pointer has an allocation of its own, so the next collection frees it.
	runtime.AddCleanup(new(*byte), paceCollector, ctx)
}

// collectorPercent is never under 100. That would save memory, but the stacks of thousands
// of streams would be scanned in the midst of every change that they get.
func collectorPercent(inUse uint64) int {
	const smallestHeap = 4 << 20 // the runtime's own
	return int(max(100, 100*minHeadroom/max(inUse, smallestHeap)))
}
