package supervise

import (
	"fmt"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/windows"
)

// child is the command's present process, in a job that holds its descendants.
// It shares our console, which gives it Ctrl-C. Windows has no other signals,
// so a restart ends it without grace.
type child struct {
	signals chan os.Signal
	// events receives when poll may have news.
	events chan struct{}
	// status is the exit status, once poll has returned false.
	status int

	job   windows.Handle
	ended atomic.Pointer[int] // the exit status
}

func newChild() *child {
	c := &child{signals: make(chan os.Signal, 8), events: make(chan struct{}, 1)}
	signal.Notify(c.signals, os.Interrupt, syscall.SIGTERM)
	return c
}

func signalNamed(string) syscall.Signal { return 0 }

func (c *child) close() {
	if c.job != 0 {
		_ = windows.CloseHandle(c.job)
	}
}

func (c *child) start(program string, args, variables []string) (err error) {
	if c.job == 0 {
		if c.job, err = windows.CreateJobObject(nil, nil); err != nil {
			return err
		}
	}
	process, err := os.StartProcess(program, args, &os.ProcAttr{Env: variables, Files: []*os.File{os.Stdin, os.Stdout, os.Stderr}})
	if err != nil {
		return err
	}
	_ = process.WithHandle(func(handle uintptr) { err = windows.AssignProcessToJobObject(c.job, windows.Handle(handle)) })
	if err != nil && process.Kill() == nil { // else it has ended already
		return err
	}
	c.ended.Store(nil)
	go func() {
		state, _ := process.Wait() // without a state the status is -1
		c.ended.Store(new(state.ExitCode()))
		select {
		case c.events <- struct{}{}:
		default:
		}
	}()
	return nil
}

// poll reports whether the child is alive.
func (c *child) poll() bool {
	status := c.ended.Load()
	if status != nil {
		c.status = *status
	}
	return status == nil
}

// ending says how the child ended, once poll has returned false.
func (c *child) ending() string { return fmt.Sprint("exited with status ", c.status) }

// endedByKeyboard reports whether Ctrl-C ended the child, which may be before we hear of it.
func (c *child) endedByKeyboard() bool {
	return windows.NTStatus(c.status) == windows.STATUS_CONTROL_C_EXIT
}

// forward has nothing to do: the console has told each of its processes.
func (c *child) forward(os.Signal) (wholeGroup bool) { return true }

func (c *child) signal(syscall.Signal) {}

func (c *child) terminate() { c.kill() }

func (c *child) kill() { _ = windows.TerminateJobObject(c.job, 1) }

// hasDescendants reports whether anything that the child started is still there.
func (c *child) hasDescendants() bool {
	var accounting struct { // JOBOBJECT_BASIC_ACCOUNTING_INFORMATION
		_      [4]int64
		_      [2]uint32
		active uint32
		_      uint32
	}
	err := windows.QueryInformationJobObject(c.job, windows.JobObjectBasicAccountingInformation,
		uintptr(unsafe.Pointer(&accounting)), uint32(unsafe.Sizeof(accounting)), nil)
	return err == nil && accounting.active > 0
}

func (c *child) restoreTerminal() {}
