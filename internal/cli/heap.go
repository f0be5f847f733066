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
// With Go's fixed 100, a small server would collect dozens of times a second, and a large one
// would take twice its memory. GOGC turns this off.
func paceCollector(ctx context.Context) {
	if os.Getenv("GOGC") != "" || ctx.Err() != nil {
		return
	}
	sizes := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/gc/scan/stack:bytes"}}
	metrics.Read(sizes)
	debug.SetGCPercent(collectorPercent(sizes[0].Value.Uint64(), sizes[1].Value.Uint64()))
	// An object with a pointer has an allocation of its own, so the next collection frees it.
	runtime.AddCleanup(new(*byte), paceCollector, ctx)
}

// collectorPercent leaves room for half of the live heap, and for minHeadroom at least. The
// runtime takes its percentage of the stacks too, of which thousands of streams have much.
func collectorPercent(live, stacks uint64) int {
	const smallestHeap = 4 << 20 // the runtime's own
	return int(max(10, 100*max(live/2, minHeadroom)/max(live+stacks, smallestHeap)))
}
