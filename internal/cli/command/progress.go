package command

import (
	"fmt"
	"time"
)

// Progress shows how a long task is going, on standard error: in place on a
// terminal, and elsewhere as a line now and then.
type Progress struct {
	cli   *CLI
	task  string
	shown time.Time
	dirty bool // the terminal's line holds the last report
}

// Progress returns a new display of progress. Call its End when the task is over.
func (cli *CLI) Progress() *Progress { return &Progress{cli: cli} }

// Begin starts a task without showing it, so that one which ends soon shows nothing.
func (p *Progress) Begin(task string) { p.task, p.shown = task, time.Now() }

// ShowBytes counts bytes, and takes a total of 0 as unknown.
func (p *Progress) ShowBytes(task string, done, total int64) {
	if total > 0 {
		p.Show(task, ByteSize(done)+" of "+ByteSize(total))
	} else {
		p.Show(task, ByteSize(done))
	}
}

// Show reports an amount, unless the same task was shown a moment ago.
func (p *Progress) Show(task, amount string) {
	terminal, interval := IsTerminal(p.cli.Stderr), 5*time.Second
	if terminal {
		interval = 100 * time.Millisecond
	}
	if task == p.task && time.Since(p.shown) < interval {
		return
	}
	p.task, p.shown, p.dirty = task, time.Now(), terminal
	text := task + ": " + amount
	if terminal {
		fmt.Fprint(p.cli.Stderr, "\r\x1b[K"+text)
	} else {
		p.cli.Notef("%s", text)
	}
}

// End clears the terminal's line. It may be called more than once.
func (p *Progress) End() {
	if p.dirty {
		fmt.Fprint(p.cli.Stderr, "\r\x1b[K")
	}
	p.dirty = false
}

// ByteSize writes a size in KiB or MiB.
func ByteSize(n int64) string {
	if n < 1<<20 {
		return fmt.Sprintf("%.1f KiB", float64(n)/(1<<10))
	}
	return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20))
}
