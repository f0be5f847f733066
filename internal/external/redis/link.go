package redis

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	redigo "github.com/gomodule/redigo/redis"
)

const (
	wakeChannel = "keywell.wake"
	// An entry lives for lifetime, give or take jitter, so that entries which
	// were filled together do not all leave together.
	lifetime = 60 * time.Second
	jitter   = 6 * time.Second
	// getTimeout is about what asking the database costs on a bad day.
	getTimeout = 100 * time.Millisecond
	timeout    = 2 * time.Second
	pingEvery  = time.Second
	// reconnectAfter is how long Redis is left alone after a failure.
	reconnectAfter = time.Second
)

// Link is a connection to Redis that is made again whenever it fails.
type Link struct {
	target  target
	log     *slog.Logger
	session atomic.Pointer[session] // nil while Redis is away
	// queue has the commands that nobody waits for.
	queue chan command
	nudge chan struct{}
}

// New returns a Link, which connects in [Link.Run].
func New(url string, log *slog.Logger) (*Link, error) {
	t, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	return &Link{target: t, log: log, queue: make(chan command, 1024), nudge: make(chan struct{}, 1)}, nil
}

// Check connects once, and tries what the link needs: a key and a channel.
func (l *Link) Check(ctx context.Context) error {
	s, err := connect(ctx, l.target)
	if err != nil {
		return err
	}
	defer s.close()
	probe := fmt.Sprint(wakeChannel, ":", rand.Uint64())
	_, err = s.do(ctx, timeout, newCommand("SET", probe, "", "PX", time.Minute.Milliseconds()),
		newCommand("GET", probe), newCommand("DEL", probe), newCommand("PUBLISH", wakeChannel, ""))
	return err
}

// Connected reports whether Redis is in use just now.
func (l *Link) Connected() bool { return l.session.Load() != nil }

// Run keeps the link up until ctx ends, and calls wake after any node's [Link.Nudge].
func (l *Link) Run(ctx context.Context, wake func()) {
	for first := true; ctx.Err() == nil; first = false {
		connected, err := l.serve(ctx, wake)
		if ctx.Err() == nil && (first || connected) {
			l.log.Warn("going on without Redis", "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(reconnectAfter):
		}
	}
}

func (l *Link) serve(ctx context.Context, wake func()) (connected bool, err error) {
	s, err := connect(ctx, l.target)
	if err != nil {
		return false, err
	}
	var background sync.WaitGroup
	defer background.Wait()
	defer s.close()
	background.Go(func() { s.listen(wake) })
	background.Go(func() { l.sendQueued(s) })
	l.session.Store(s)
	defer l.session.Store(nil)
	for pings := time.Tick(pingEvery); ; {
		select {
		case <-s.ctx.Done():
			return true, context.Cause(s.ctx)
		case <-pings:
			s.ping()
		}
	}
}

// sendQueued sends nudges and the queue, in order, until the session ends.
func (l *Link) sendQueued(s *session) {
	for {
		var batch []command
		select {
		case <-s.ctx.Done():
			return
		case <-l.nudge:
			batch = append(batch, newCommand("PUBLISH", wakeChannel, ""))
		case next := <-l.queue:
			batch = append(batch, next)
			for !s.clustered && len(l.queue) > 0 && len(batch) < cap(l.queue) {
				batch = append(batch, <-l.queue)
			}
		}
		_, _ = s.do(s.ctx, timeout, batch...) // a failure ends the session
	}
}

func (l *Link) enqueue(c command) {
	if l.Connected() {
		select {
		case l.queue <- c:
		default:
		}
	}
}

// Nudge wakes the other nodes, soon.
func (l *Link) Nudge() {
	select {
	case l.nudge <- struct{}{}:
	default:
	}
}

// Get returns an entry, or nil.
func (l *Link) Get(ctx context.Context, key string) []byte {
	s := l.session.Load()
	if s == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, getTimeout)
	defer cancel()
	value, _ := redigo.Bytes(s.do(ctx, getTimeout, newCommand("GET", key))) // any failure is a miss
	return value
}

// Set stores an entry for about a minute, soon or never.
func (l *Link) Set(key string, value []byte) {
	l.enqueue(newCommand("SET", key, value, "PX", (lifetime - jitter + rand.N(2*jitter)).Milliseconds()))
}

// Delete removes an entry, soon or never.
func (l *Link) Delete(key string) { l.enqueue(newCommand("DEL", key)) }

// Publish returns once Redis has taken the messages, in order.
func (l *Link) Publish(ctx context.Context, channel string, messages ...string) error {
	s := l.session.Load()
	if s == nil {
		return errors.New("there is no connection to Redis")
	}
	commands := make([]command, len(messages))
	for i, message := range messages {
		commands[i] = newCommand("PUBLISH", channel, message)
	}
	_, err := s.do(ctx, timeout, commands...)
	return err
}
