package gctune

import "testing"

func TestTheCollectorLeavesASmallHeapMoreRoomAndALargeOneLess(t *testing.T) {
	for megabytes, want := range map[uint64]int{0: 1000, 4: 1000, 20: 200, 40: 100, 140: 100, 280: 50, 4096: 20} {
		if got := collectorPercent(megabytes << 20); got != want {
			t.Errorf("with %d MiB in use: got %d%%, want %d%%", megabytes, got, want)
		}
	}
}
