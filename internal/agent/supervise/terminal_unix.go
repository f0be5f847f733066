//go:build unix

package supervise

import (
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.org/x/term"
)

// terminal is the controlling terminal. Only its foreground process group may
// read it, so we lend it to the child's group, and do for that group what a
// shell does for a job.
//
// When we are a job of our own, the child has it from the start. When we share
// our group with a script or a pipeline, which need Ctrl-C and the keyboard
// too, the child gets it only once it has been stopped for want of it.
type terminal struct {
	fd int
	// ownJob says that nothing else in our group needs the terminal.
	ownJob bool
	// modes are those from before the present child had the terminal.
	modes *term.State
}

func openTerminal() *terminal {
	fd, err := unix.Open("/dev/tty", unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil
	}
	return &terminal{fd: fd, ownJob: ownGroup() == os.Getpid() && term.IsTerminal(0) && term.IsTerminal(1)}
}

func ownGroup() int {
	group, _ := unix.Getpgid(0) // it cannot fail for the caller
	return group
}

func (t *terminal) close(child int) {
	t.reclaim(child)
	_ = unix.Close(t.fd)
}

// foreground returns the group that has the terminal, or -1 after a hangup.
func (t *terminal) foreground() int {
	group, err := unix.IoctlGetInt(t.fd, unix.TIOCGPGRP)
	if err != nil {
		return -1
	}
	return int(int32(group))
}

// ours reports whether the terminal is ours to give. A group that has ended
// can only have been a child's, for a shell takes the terminal back by itself.
func (t *terminal) ours() bool {
	group := t.foreground()
	return group == ownGroup() || group > 1 && !groupExists(group)
}

// give fails only when the terminal or the group is gone.
func (t *terminal) give(group int) { _ = unix.IoctlSetPointerInt(t.fd, unix.TIOCSPGRP, group) }

func (t *terminal) saveModes() {
	if t.modes == nil {
		t.modes, _ = term.GetState(t.fd)
	}
}

// prepareFork sets a child's attributes, and returns what to do after the fork.
func (t *terminal) prepareFork(attributes *syscall.SysProcAttr) (after func()) {
	if t.ownJob && t.ours() {
		t.saveModes()
		attributes.Foreground, attributes.Ctty = true, t.fd
	}
	// We ignore SIGTTOU in order to use the terminal from the background. A child
	// would inherit that, but does not inherit a handler.
	signal.Notify(make(chan os.Signal, 1), unix.SIGTTOU)
	return func() { signal.Ignore(unix.SIGTTOU) }
}

// reclaim takes the terminal back from the child, but never from a shell.
func (t *terminal) reclaim(child int) {
	if t.foreground() == child || t.ours() {
		t.give(ownGroup())
	}
}

// restore resets the modes, such as echo, that an ended child may have left.
func (t *terminal) restore(child int) {
	t.reclaim(child)
	if t.modes != nil && t.ours() {
		_ = term.Restore(t.fd, t.modes)
	}
	t.modes = nil
}

func (t *terminal) lend(child int) {
	t.saveModes()
	t.give(child)
}

// resume continues the child after fg or bg.
func (t *terminal) resume(child int) {
	if t.ownJob && t.ours() {
		t.lend(child)
	}
	signalGroup(child, unix.SIGCONT)
}

// childStopped gives the child the terminal if that is what it lacks, and else
// stops our own group too, which is how the shell learns of Ctrl-Z.
func (t *terminal) childStopped(child int, sig syscall.Signal) {
	session, _ := unix.Getsid(0)
	switch wantsTerminal := sig == unix.SIGTTIN || sig == unix.SIGTTOU; {
	case wantsTerminal && (t.ours() || t.foreground() == child):
		t.lend(child)
		signalGroup(child, unix.SIGCONT)
	case sig == unix.SIGSTOP && t.foreground() != child:
		// Someone's kill -STOP, and theirs to undo.
	case session == ownGroup():
		// No shell is there to continue us, so Ctrl-Z does nothing, as usual.
		if sig == unix.SIGTSTP {
			signalGroup(child, unix.SIGCONT)
		}
	default:
		// Go cannot give SIGTSTP its default effect back. SIGTTIN has the same.
		t.reclaim(child)
		signalGroup(0, unix.SIGTTIN)
	}
}
