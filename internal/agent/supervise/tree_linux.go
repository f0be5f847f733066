package supervise

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// tree finds the descendants that have left the child's process group, as a
// daemon or a shell's job does.
type tree struct {
	// inherited are the children that this process had before it became keywell,
	// as in `sidecar & exec keywell run`.
	inherited []process
}

type process struct {
	pid, group int
}

// adoptTree makes orphans our children, so that they stay our descendants.
func adoptTree() tree {
	// A sandbox may refuse these. The child's group is still stopped then.
	_ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
	// This keeps the child from reading the token in our environment or memory.
	_ = unix.Prctl(unix.PR_SET_DUMPABLE, 0, 0, 0, 0)
	return tree{inherited: processesByParent()[os.Getpid()]}
}

// dieWithParent keeps a child from running on unsupervised after a kill -9.
func dieWithParent(attributes *syscall.SysProcAttr) { attributes.Pdeathsig = syscall.SIGKILL }

// outside returns the descendants that are not in a group.
func (t tree) outside(group int) (pids []int) {
	children := processesByParent()
	for parents := []int{os.Getpid()}; len(parents) > 0; parents = parents[1:] {
		for _, p := range children[parents[0]] {
			if slices.ContainsFunc(t.inherited, func(other process) bool { return other.pid == p.pid }) {
				continue
			}
			parents = append(parents, p.pid)
			if p.group != group {
				pids = append(pids, p.pid)
			}
		}
		delete(children, parents[0]) // the listing is not atomic, so it could hold a cycle
	}
	return pids
}

// processesByParent lists nothing if /proc is missing, or is that of another
// PID namespace, whose numbers would mean other processes here.
func processesByParent() map[int][]process {
	if self, _ := os.Readlink("/proc/self"); self != strconv.Itoa(os.Getpid()) {
		return nil
	}
	entries, _ := os.ReadDir("/proc")
	children := map[int][]process{}
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		// PID (NAME) STATE PARENT GROUP …, where NAME may hold anything. It is
		// empty for a process that has just gone.
		stat, _ := os.ReadFile("/proc/" + entry.Name() + "/stat")
		var state string
		var parent, group int
		if _, err := fmt.Sscan(string(stat[bytes.LastIndexByte(stat, ')')+1:]), &state, &parent, &group); err == nil {
			children[parent] = append(children[parent], process{pid, group})
		}
	}
	return children
}
