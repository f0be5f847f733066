package bench

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/keywell-project/keywell/internal/daemontest"
	. "github.com/keywell-project/keywell/internal/servertest"
)

// megabytes returns a line of a process's status. It needs Linux.
func megabytes(p *daemontest.Process, name string) int {
	_, rest, _ := strings.Cut(string(Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", p.ID())))), name+":")
	return Must(strconv.Atoi(strings.Fields(rest)[0])) * 1024 / 1e6
}

// memory returns a process's resident megabytes, now and at their peak.
func memory(p *daemontest.Process) (now, peak int) {
	return megabytes(p, "VmRSS"), megabytes(p, "VmHWM")
}

func printMemory(name string, p *daemontest.Process) (now, peak int) {
	now, peak = memory(p)
	fmt.Printf("  %s has %d MB, %d of them mapped from files, and had %d MB at its peak\n", name, now, megabytes(p, "RssFile"), peak)
	return now, peak
}
