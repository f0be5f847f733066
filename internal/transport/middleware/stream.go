package middleware

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/telemetry"
	"github.com/keywell-project/keywell/internal/core/access"
)

// SendTimeout is how long a client may take no data before it loses its stream.
const SendTimeout = time.Minute

// ErrGone is a failure to send a part of a stream. Nobody is to be told of it.
var ErrGone = errors.New("the client has gone")

// Stream is the rest of a streamed reply, on a connection that has been hijacked. Left with the HTTP
// server, each of thousands of idle watches would keep two buffers and a large stack.
type Stream struct {
	conn    net.Conn
	chunked bool
	ctx     context.Context
	cancel  context.CancelFunc

	mw       Middleware
	observer *Observer
	caller   *access.Caller
	seen     telemetry.Request
}

// streams are those that have not ended.
type streams struct {
	mu    sync.Mutex
	open  map[*Stream]struct{}
	ended sync.WaitGroup
}

// Detach takes over a reply that has been flushed, with "Connection: close" and no length. Its
// handler must then return, and leave w and the caller alone. Detach returns nil if the connection
// is shared with other requests, as in HTTP/2.
func (m Middleware) Detach(w http.ResponseWriter, r *http.Request) *Stream {
	observed, ok := w.(*reply)
	if !ok {
		return nil
	}
	// The stream is counted before the HTTP server forgets it, so that a stop waits for one or the other.
	all := &observed.observer.streams
	all.ended.Add(1)
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		all.ended.Done()
		return nil
	}
	observed.detached = true
	s := &Stream{
		conn: conn, chunked: r.ProtoAtLeast(1, 1), mw: m, observer: observed.observer, caller: observed.caller, seen: *observed.soFar(),
	}
	s.ctx, s.cancel = context.WithCancel(context.WithoutCancel(r.Context()))
	all.mu.Lock()
	defer all.mu.Unlock()
	all.open[s] = struct{}{}
	go s.listen()
	return s
}

// listen notices when the client goes. A client has nothing more to send, so one that sends much is dropped.
func (s *Stream) listen() {
	defer s.cancel()
	ignored := make([]byte, 64)
	for range 64 {
		if _, err := s.conn.Read(ignored); err != nil {
			return
		}
	}
}

// Context ends when the client goes.
func (s *Stream) Context() context.Context { return s.ctx }

// Send fails only with [ErrGone]. Empty text would end the reply.
func (s *Stream) Send(text []byte) error {
	if s.chunked {
		chunk := strconv.AppendInt(make([]byte, 0, len(text)+12), int64(len(text)), 16)
		text = append(append(append(chunk, "\r\n"...), text...), "\r\n"...)
	}
	if s.conn.SetWriteDeadline(time.Now().Add(SendTimeout)) != nil {
		return ErrGone
	}
	if _, err := s.conn.Write(text); err != nil {
		return ErrGone
	}
	return nil
}

// End closes the stream. If the reason is the server's own, it first sends last(reason).
func (s *Stream) End(reason error, last func(*api.Error) []byte) {
	defer s.close()
	switch {
	case reason == nil:
		_ = s.Send(nil) // for a client that has only closed its own half
	case !errors.Is(reason, ErrGone):
		s.mw.logCause(s.ctx, s.seen.Route, s.caller, reason)
		refusal := Public(reason)
		s.seen.Code = string(refusal.Code)
		if s.Send(last(refusal)) == nil {
			_ = s.Send(nil)
		}
	}
	s.observer.note(s.ctx, &s.seen, s.caller)
}

func (s *Stream) close() {
	_ = s.conn.Close()
	all := &s.observer.streams
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.open, s)
	all.ended.Done()
}

// AwaitStreams returns once every [Stream] has ended, and cuts them off when ctx does. Call it after
// the HTTP server has stopped, which does not track hijacked connections.
func (o *Observer) AwaitStreams(ctx context.Context) {
	defer context.AfterFunc(ctx, func() {
		o.streams.mu.Lock()
		defer o.streams.mu.Unlock()
		for s := range o.streams.open {
			// Closing TLS would wait for a client that takes no data.
			go s.conn.Close()
		}
	})()
	o.streams.ended.Wait()
}
