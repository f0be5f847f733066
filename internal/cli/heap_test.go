package cli

import "testing"

func TestTheCollectorLeavesASmallHeapRoomAndALargeOneLess(t *testing.T) {
	for megabytes, want := range map[[2]uint64]int{{0, 0}: 600, {4, 0}: 600, {12, 0}: 200, {4096, 0}: 50, {100, 100}: 25} {
		if got := collectorPercent(megabytes[0]<<20, megabytes[1]<<20); got != want {
			t.Errorf("with %d MiB of heap and stacks: got %d%%, want %d%%", megabytes, got, want)
		}
	}
}
