package delivery

import (
	"sync"
	"time"
)

// errand is why a stream needs attention. Several add up to one visit.
type errand uint8

const (
	// lookAgain is for a change, an expiry, or the stream's end.
	lookAgain errand = 1 << iota
	sendHeartbeat
)

// crew visits the streams that have an errand, in the order of their asking. A stream has no
// goroutine of its own, whose stack would be most of what it costs.
//
// A visit may block, as on a slow client. So while streams are waiting, one more worker is
// always on its way. It gets to run only when a core is free, which keeps the workers few.
type crew struct {
	mu      sync.Mutex
	waiting []*Stream
	called  bool // a worker has been started, and has yet to run
}

// turn is a stream's dealings with the crew, whose lock guards it.
type turn struct {
	errands errand
	// cause is the time of the oldest commit that the stream has yet to look at, if known.
	cause time.Time
	// idle says that the stream is neither waiting, nor being visited, nor opening, nor ended.
	idle bool
}

// ask never blocks.
func (c *crew) ask(s *Stream, e errand, cause time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s.errands |= e
	if s.cause.IsZero() {
		s.cause = cause
	}
	if s.idle {
		c.leave(s)
	}
}

// adopt takes over a stream that has been opened.
func (c *crew) adopt(s *Stream) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.leave(s)
}

// behind reports whether streams are waiting.
func (c *crew) behind() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.waiting) > 0
}

// leave has a stream idle, or wait if it has an errand. It needs mu, as does call.
func (c *crew) leave(s *Stream) {
	s.idle = s.errands == 0
	if !s.idle {
		c.waiting = append(c.waiting, s)
		c.call()
	}
}

func (c *crew) call() {
	if !c.called && len(c.waiting) > 0 {
		c.called = true
		go c.work()
	}
}

func (c *crew) work() {
	c.mu.Lock()
	for c.called = false; len(c.waiting) > 0; {
		s := c.waiting[0]
		c.waiting[0], c.waiting = nil, c.waiting[1:]
		asked := s.turn
		s.turn = turn{}
		c.call()

		c.mu.Unlock()
		goesOn := s.visit(asked.errands, asked.cause)
		c.mu.Lock()
		if goesOn {
			c.leave(s)
		}
	}
	c.mu.Unlock()
}
