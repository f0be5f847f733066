package cli

import (
	"io"
	"sync"
	"time"
)

// logDelay is the longest that a line of the log waits for others, and so what a crash may lose.
const logDelay = 10 * time.Millisecond

// logBuffer writes the lines of a busy server together. A line that follows a quiet spell goes
// out at once. Flush it at the end.
type logBuffer struct {
	mu     sync.Mutex
	to     io.Writer
	lines  []byte
	timing bool
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.lines = append(b.lines, line...)
	if !b.timing || len(b.lines) >= 32<<10 {
		b.flush()
	}
	if !b.timing {
		b.timing = true
		time.AfterFunc(logDelay, b.Flush)
	}
	return len(line), nil
}

func (b *logBuffer) Flush() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.flush()
	b.timing = false
}

func (b *logBuffer) flush() {
	if len(b.lines) > 0 {
		_, _ = b.to.Write(b.lines) // there is nowhere else to say so
		b.lines = b.lines[:0]
	}
}
