//go:build integration

package bench

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// statistic returns the number in a line of one of a process's files. It needs Linux.
func statistic(p *daemontest.Process, file, name string) int {
	_, rest, _ := strings.Cut(string(Must(os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.ID(), file)))), name+":")
	return Must(strconv.Atoi(strings.Fields(rest)[0]))
}

func megabytes(p *daemontest.Process, name string) int {
	return statistic(p, "status", name) * 1024 / 1e6
}

// readFromDisk returns the megabytes that the system's cache has lacked.
func readFromDisk(p *daemontest.Process) int { return statistic(p, "io", "read_bytes") / 1e6 }

// memory returns a process's resident megabytes, now and at their peak.
func memory(p *daemontest.Process) (now, peak int) {
	return megabytes(p, "VmRSS"), megabytes(p, "VmHWM")
}

func printMemory(name string, p *daemontest.Process) (now, peak int) {
	now, peak = memory(p)
	fmt.Printf("  %s has %d MB, %d of them mapped from files, and had %d MB at its peak\n", name, now, megabytes(p, "RssFile"), peak)
	return now, peak
}
