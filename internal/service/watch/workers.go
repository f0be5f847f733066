package watch

import (
	"sync"
	"time"
)

// wakeReason is why a stream needs attention. Several are handled together.
type wakeReason uint8

const (
	// lookAgain is for a change, an expiry, or the stream's end.
	lookAgain wakeReason = 1 << iota
	sendHeartbeat
)

// workerPool handles the streams that have been woken, in that order. A stream has no
// goroutine of its own, whose stack would be most of what it costs.
//
// Handling one may block, as on a slow client. So while streams are waiting, one more worker is
// always on its way. It gets to run only when a core is free, which keeps the workers few.
type workerPool struct {
	mu       sync.Mutex
	waiting  []*Stream
	starting bool // a worker has been started, and has yet to run
}

// wakeState is a stream's place in the pool, whose lock guards it.
type wakeState struct {
	reasons wakeReason
	// cause is the time of the oldest commit that the stream has yet to look at, if known.
	cause time.Time
	// idle says that the stream is neither waiting, nor being handled, nor opening, nor ended.
	idle bool
}

// wake never blocks.
func (c *workerPool) wake(s *Stream, e wakeReason, cause time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s.reasons |= e
	if s.cause.IsZero() {
		s.cause = cause
	}
	if s.idle {
		c.park(s)
	}
}

// adopt takes over a stream that has been opened.
func (c *workerPool) adopt(s *Stream) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.park(s)
}

// behind reports whether streams are waiting.
func (c *workerPool) behind() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.waiting) > 0
}

// park leaves a stream idle, or queues it if it has been woken. It needs mu, as does startWorker.
func (c *workerPool) park(s *Stream) {
	s.idle = s.reasons == 0
	if !s.idle {
		c.waiting = append(c.waiting, s)
		c.startWorker()
	}
}

func (c *workerPool) startWorker() {
	if !c.starting && len(c.waiting) > 0 {
		c.starting = true
		go c.work()
	}
}

func (c *workerPool) work() {
	c.mu.Lock()
	for c.starting = false; len(c.waiting) > 0; {
		s := c.waiting[0]
		c.waiting[0], c.waiting = nil, c.waiting[1:]
		asked := s.wakeState
		s.wakeState = wakeState{}
		c.startWorker()

		c.mu.Unlock()
		goesOn := s.handle(asked.reasons, asked.cause)
		c.mu.Lock()
		if goesOn {
			c.park(s)
		}
	}
	c.mu.Unlock()
}
