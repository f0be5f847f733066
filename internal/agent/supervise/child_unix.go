//go:build unix

package supervise

import (
	"cmp"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

// lastSignal is the highest of Linux's real-time signals.
const lastSignal = 64

// child is the command's present process. It leads a process group of its own,
// so a signal to our group reaches it only through us, and therefore once.
type child struct {
	// signals receives what is to be forwarded.
	signals chan os.Signal
	// events receives when poll may have news.
	events chan os.Signal
	// status is the exit status, once poll has returned false.
	status int

	pid      int
	alive    bool
	killedBy syscall.Signal // 0 after an exit
	tree     tree
	terminal *terminal // nil without a controlling terminal
}

func newChild() *child {
	c := &child{signals: make(chan os.Signal, 2*lastSignal), events: make(chan os.Signal, 1), terminal: openTerminal()}
	// With SIGPIPE caught, a closed standard error fails a note and does not end us.
	signal.Notify(c.events, unix.SIGCHLD, unix.SIGPIPE)
	for sig := syscall.Signal(1); sig <= lastSignal; sig++ {
		if c.forwards(sig) {
			signal.Notify(c.signals, sig)
		}
	}
	c.tree = adoptTree()
	return c
}

func (c *child) forwards(sig syscall.Signal) bool {
	switch sig {
	case unix.SIGCHLD, unix.SIGPIPE, unix.SIGURG, unix.SIGPROF: // ours, and the Go runtime's
		return false
	case unix.SIGTTIN, unix.SIGTTOU:
		return c.terminal == nil
	case unix.SIGHUP:
		return !signal.Ignored(sig) // under nohup the child inherits the ignoring
	}
	return true
}

func signalNamed(name string) syscall.Signal { return unix.SignalNum(name) }

// close leaves the signals caught, so a late one cannot change our exit status.
func (c *child) close() {
	if c.terminal != nil {
		c.terminal.close(c.pid)
	}
}

func (c *child) start(program string, args, variables []string) (err error) {
	attributes := &syscall.SysProcAttr{Setpgid: true}
	dieWithParent(attributes)
	if c.terminal != nil {
		defer c.terminal.prepareFork(attributes)()
	}
	// os/exec would wait for the child itself, and take nobody else's status.
	pid, err := syscall.ForkExec(program, args, &syscall.ProcAttr{Env: variables, Files: []uintptr{0, 1, 2}, Sys: attributes})
	if err == nil {
		c.pid, c.alive, c.killedBy = pid, true, 0
	}
	return err
}

// poll reports whether the child is alive. It reaps whatever has ended, orphans
// too, as PID 1 must.
func (c *child) poll() bool {
	for {
		var status unix.WaitStatus
		pid, err := unix.Wait4(-1, &status, unix.WNOHANG|unix.WUNTRACED, nil)
		switch {
		case err == unix.EINTR:
		case pid <= 0:
			return c.alive
		case pid != c.pid || !c.alive:
		case status.Stopped():
			if c.terminal != nil {
				c.terminal.childStopped(c.pid, status.StopSignal())
			}
		case status.Signaled():
			c.alive, c.status, c.killedBy = false, 128+int(status.Signal()), status.Signal()
		default:
			c.alive, c.status = false, status.ExitStatus()
		}
	}
}

// ending says how the child ended, once poll has returned false.
func (c *child) ending() string {
	if c.killedBy != 0 {
		return "was killed by " + cmp.Or(unix.SignalName(c.killedBy), c.killedBy.String())
	}
	return fmt.Sprint("exited with status ", c.status)
}

// endedByKeyboard reports whether the child's end looks like Ctrl-C or Ctrl-\,
// which do not come to us while it has the terminal.
func (c *child) endedByKeyboard() bool {
	return c.terminal != nil && (c.status == 128+int(unix.SIGINT) || c.status == 128+int(unix.SIGQUIT))
}

// forward sends a signal where it would have gone without us: the terminal's to
// the whole group, and any other to the child, which may have its own way of
// telling its workers.
func (c *child) forward(received os.Signal) (wholeGroup bool) {
	sig := received.(syscall.Signal)
	switch {
	case c.terminal == nil:
	case sig == unix.SIGCONT:
		c.terminal.resume(c.pid)
		return true
	case sig == unix.SIGINT, sig == unix.SIGQUIT, sig == unix.SIGTSTP, sig == unix.SIGWINCH:
		signalGroup(c.pid, sig)
		return true
	}
	c.signal(sig)
	return false
}

func (c *child) signal(sig syscall.Signal) {
	if c.alive { // or the number may be someone else's by now
		_ = unix.Kill(c.pid, sig)
	}
}

// signalGroup has no error to give: a group that is gone needs no signal.
func signalGroup(group int, sig syscall.Signal) { _ = unix.Kill(-group, sig) }

// signalTree sends each signal once to the child's group and to what left it.
func (c *child) signalTree(signals ...syscall.Signal) {
	strays := c.tree.outside(c.pid)
	for _, sig := range signals {
		signalGroup(c.pid, sig)
		for _, pid := range strays {
			_ = unix.Kill(pid, sig)
		}
	}
}

// terminate asks the tree to end, stopped processes too. It takes the terminal
// back first, so that Ctrl-C during a restart comes to us and cancels it.
func (c *child) terminate() {
	if c.terminal != nil {
		c.terminal.reclaim(c.pid)
	}
	c.signalTree(unix.SIGTERM, unix.SIGCONT)
}

func (c *child) kill() { c.signalTree(unix.SIGKILL) }

// hasDescendants reports whether anything that the child started is still there.
func (c *child) hasDescendants() bool { return groupExists(c.pid) || len(c.tree.outside(c.pid)) > 0 }

func groupExists(group int) bool { return unix.Kill(-group, 0) != unix.ESRCH }

// restoreTerminal undoes what a child that we ended did to the terminal.
func (c *child) restoreTerminal() {
	if c.terminal != nil {
		c.terminal.restore(c.pid)
	}
}
