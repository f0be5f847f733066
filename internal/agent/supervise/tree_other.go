//go:build unix && !linux

package supervise

import "syscall"

// tree finds no descendant outside the child's process group: only Linux lets a
// process keep hold of its orphans.
type tree struct{}

func adoptTree() tree { return tree{} }

func dieWithParent(*syscall.SysProcAttr) {}

func (tree) outside(int) []int { return nil }
