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

// Line is the rest of a streamed reply, on a connection that has been taken from the HTTP server.
// That would keep its buffers and a large stack for each.
type Line struct {
	conn    net.Conn
	chunked bool
	ctx     context.Context
	hangUp  context.CancelFunc

	mw       Middleware
	observer *Observer
	caller   *access.Caller
	seen     telemetry.Request
}

// lines are those that have not ended.
type lines struct {
	mu    sync.Mutex
	open  map[*Line]struct{}
	ended sync.WaitGroup
}

// Hold takes over a reply that has been flushed, with "Connection: close" and no length. Its
// handler must then return, and leave w and the caller alone. Hold returns nil if the connection
// is not the request's own, as in HTTP/2.
func (m Middleware) Hold(w http.ResponseWriter, r *http.Request) *Line {
	observed, ok := w.(*reply)
	if !ok {
		return nil
	}
	// The line counts before the HTTP server forgets it, so that a stop waits for one or the other.
	all := &observed.observer.lines
	all.ended.Add(1)
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		all.ended.Done()
		return nil
	}
	observed.held = true
	l := &Line{
		conn: conn, chunked: r.ProtoAtLeast(1, 1), mw: m, observer: observed.observer, caller: observed.caller, seen: *observed.soFar(),
	}
	l.ctx, l.hangUp = context.WithCancel(context.WithoutCancel(r.Context()))
	all.mu.Lock()
	defer all.mu.Unlock()
	all.open[l] = struct{}{}
	go l.listen()
	return l
}

// listen notices when the client goes. It has nothing to say, and is hung up on if it says much.
func (l *Line) listen() {
	defer l.hangUp()
	ignored := make([]byte, 64)
	for range 64 {
		if _, err := l.conn.Read(ignored); err != nil {
			return
		}
	}
}

// Context ends when the client goes.
func (l *Line) Context() context.Context { return l.ctx }

// Send fails only with [ErrGone]. Empty text would end the reply.
func (l *Line) Send(text []byte) error {
	if l.chunked {
		chunk := strconv.AppendInt(make([]byte, 0, len(text)+12), int64(len(text)), 16)
		text = append(append(append(chunk, "\r\n"...), text...), "\r\n"...)
	}
	if l.conn.SetWriteDeadline(time.Now().Add(SendTimeout)) != nil {
		return ErrGone
	}
	if _, err := l.conn.Write(text); err != nil {
		return ErrGone
	}
	return nil
}

// End closes the line. If the server has a reason for that, it first sends what last makes of it.
func (l *Line) End(reason error, last func(*api.Error) []byte) {
	defer l.close()
	switch {
	case reason == nil:
		_ = l.Send(nil) // for a client that has only closed its own half
	case !errors.Is(reason, ErrGone):
		l.mw.logCause(l.ctx, l.seen.Route, l.caller, reason)
		refusal := Public(reason)
		l.seen.Code = string(refusal.Code)
		if l.Send(last(refusal)) == nil {
			_ = l.Send(nil)
		}
	}
	l.observer.note(l.ctx, &l.seen, l.caller)
}

func (l *Line) close() {
	_ = l.conn.Close()
	all := &l.observer.lines
	all.mu.Lock()
	defer all.mu.Unlock()
	delete(all.open, l)
	all.ended.Done()
}

// AwaitLines returns once every [Line] has ended, and cuts them off when ctx does. Call it after
// the HTTP server has stopped, for that does not know them.
func (o *Observer) AwaitLines(ctx context.Context) {
	defer context.AfterFunc(ctx, func() {
		o.lines.mu.Lock()
		defer o.lines.mu.Unlock()
		for l := range o.lines.open {
			// Closing TLS would wait for a client that takes no data.
			go l.conn.Close()
		}
	})()
	o.lines.ended.Wait()
}
