package cli

import "testing"

func TestTheCollectorLeavesASmallHeapMoreRoomAndALargeOneLess(t *testing.T) {
	for megabytes, want := range map[uint64]int{0: 600, 4: 600, 12: 200, 24: 100, 80: 100, 160: 50, 4096: 20} {
		if got := collectorPercent(megabytes << 20); got != want {
			t.Errorf("with %d MiB in use: got %d%%, want %d%%", megabytes, got, want)
		}
	}
}
