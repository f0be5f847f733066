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

	"github.com/redis/rueidis"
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
	// rest is how long Redis is left alone after a failure.
	rest = time.Second
)

// Link is a connection to Redis that is made again whenever it fails.
type Link struct {
	options rueidis.ClientOption
	log     *slog.Logger
	session atomic.Pointer[session] // nil while Redis is away
	// later are the commands that nobody waits for.
	later chan func(rueidis.Builder) rueidis.Completed
	nudge chan struct{}
}

type session struct {
	rueidis.Client
	fail context.CancelCauseFunc
}

// New returns a Link, which connects in [Link.Run].
func New(url string, log *slog.Logger) (*Link, error) {
	options, err := rueidis.ParseURL(url)
	if err != nil {
		// The parser's error may quote the password.
		return nil, errors.New("--redis must be a URL such as redis://:password@host:6379/0, or rediss:// for TLS")
	}
	options.DisableCache, options.DisableRetry, options.PipelineMultiplex = true, true, -1
	options.Dialer.Timeout, options.ConnWriteTimeout = timeout, timeout
	options.ReadBufferEachConn, options.WriteBufferEachConn = 32<<10, 32<<10
	return &Link{
		options: options, log: log, later: make(chan func(rueidis.Builder) rueidis.Completed, 1024), nudge: make(chan struct{}, 1),
	}, nil
}

// Check connects once, and tries what the link needs: a key and a channel.
func (l *Link) Check(ctx context.Context) error {
	client, err := rueidis.NewClient(l.options)
	if err != nil {
		return err
	}
	defer client.Close()
	s, probe := &session{client, func(error) {}}, fmt.Sprint(wakeChannel, ":", rand.Uint64())
	_, err = s.do(ctx, timeout, s.B().Set().Key(probe).Value("").PxMilliseconds(time.Minute.Milliseconds()).Build(),
		s.B().Get().Key(probe).Build(),
		s.B().Del().Key(probe).Build(), s.B().Publish().Channel(wakeChannel).Message("").Build())
	if err != nil {
		return err
	}
	return client.Do(ctx, client.B().Subscribe().Channel(wakeChannel).Build()).Error()
}

// Connected reports whether Redis is in use just now.
func (l *Link) Connected() bool { return l.session.Load() != nil }

// Run keeps the link up until ctx ends, and calls wake after any node's [Link.Nudge].
func (l *Link) Run(ctx context.Context, wake func()) {
	for complain := true; ctx.Err() == nil; {
		connected, err := l.serve(ctx, wake)
		if ctx.Err() == nil && (complain || connected) {
			l.log.Warn("going on without Redis", "error", err)
		}
		complain = false
		select {
		case <-ctx.Done():
		case <-time.After(rest):
		}
	}
}

func (l *Link) serve(ctx context.Context, wake func()) (connected bool, err error) {
	client, err := rueidis.NewClient(l.options)
	if err != nil {
		return false, err
	}
	ctx, fail := context.WithCancelCause(ctx)
	var listening sync.WaitGroup
	defer listening.Wait()
	defer client.Close()
	listening.Go(func() {
		fail(client.Receive(ctx, client.B().Subscribe().Channel(wakeChannel).Build(), func(rueidis.PubSubMessage) { wake() }))
	})
	s := &session{client, fail}
	l.session.Store(s)
	defer l.session.Store(nil)
	for {
		var commands []rueidis.Completed
		select {
		case <-ctx.Done():
			return true, context.Cause(ctx)
		case <-l.nudge:
			commands = append(commands, s.B().Publish().Channel(wakeChannel).Message("").Build())
		case build := <-l.later:
			for commands = append(commands, build(s.B())); len(l.later) > 0 && len(commands) < cap(l.later); {
				commands = append(commands, (<-l.later)(s.B()))
			}
		}
		_, _ = s.do(ctx, timeout, commands...) // a failure ends the session
	}
}

// do returns the last command's result. A failure of the connection ends the
// session; a refusal, such as for lack of memory, does not.
func (s *session) do(ctx context.Context, limit time.Duration, commands ...rueidis.Completed) (last rueidis.RedisResult, err error) {
	limited, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	for _, last = range s.DoMulti(limited, commands...) {
		if broken := last.NonRedisError(); broken != nil && ctx.Err() == nil {
			s.fail(broken)
		}
		err = errors.Join(err, last.Error())
	}
	return last, err
}

func (l *Link) enqueue(build func(rueidis.Builder) rueidis.Completed) {
	if l.Connected() {
		select {
		case l.later <- build:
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
	result, _ := s.do(ctx, getTimeout, s.B().Get().Key(key).Build())
	value, _ := result.AsBytes() // any failure is a miss
	return value
}

// Set stores an entry for about a minute, soon or never.
func (l *Link) Set(key string, value []byte) {
	l.enqueue(func(b rueidis.Builder) rueidis.Completed {
		return b.Set().Key(key).Value(rueidis.BinaryString(value)).Px(lifetime - jitter + rand.N(2*jitter)).Build()
	})
}

// Delete removes an entry, soon or never.
func (l *Link) Delete(key string) {
	l.enqueue(func(b rueidis.Builder) rueidis.Completed { return b.Del().Key(key).Build() })
}

// Publish returns once Redis has taken the messages, in order.
func (l *Link) Publish(ctx context.Context, channel string, messages ...string) error {
	s := l.session.Load()
	if s == nil {
		return errors.New("there is no connection to Redis")
	}
	commands := make([]rueidis.Completed, len(messages))
	for i, message := range messages {
		commands[i] = s.B().Publish().Channel(channel).Message(message).Build()
	}
	_, err := s.do(ctx, timeout, commands...)
	return err
}
