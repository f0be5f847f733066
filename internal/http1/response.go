package http1

import (
	"bufio"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"
)

// maxHeld is how much of a body is held back, to go out with its head and its length.
const maxHeld = 16 << 10

// response is the [http.ResponseWriter] of a plain request.
type response struct {
	conn *conn
	// worker is nil once the handler has returned, for then it is another request's.
	*worker
	status int // 0 until it is decided
	// length is the one that the handler has declared, or -1.
	length, written int64
	typed           bool
	// begun says that the head has gone out, and closing that no request may follow.
	begun, chunked, closing, hijacked bool
	// err is why nothing more can be sent.
	err error
}

func (w *response) Header() http.Header { return w.header }

// WriteHeader takes the header as it is now. The fields that frame the body wait for flush.
func (w *response) WriteHeader(status int) {
	if w.status != 0 || status < http.StatusOK {
		return
	}
	w.status = status
	w.out = strconv.AppendInt(append(w.out, "HTTP/1.1 "...), int64(status), 10)
	w.out = append(append(append(w.out, ' '), http.StatusText(status)...), "\r\n"...)
	for name, values := range w.header {
		for _, value := range values {
			w.addField(name, value)
		}
	}
}

func (w *response) addField(name, value string) {
	switch name {
	case "Content-Length":
		if length, err := strconv.ParseUint(value, 10, 63); err == nil {
			w.length = int64(length)
		}
		return
	case "Connection":
		w.closing = w.closing || value == "close"
		return
	case "Transfer-Encoding", "Date":
		return
	case "Content-Type":
		w.typed = true
		if w.status == http.StatusNotModified {
			return
		}
	}
	if httpguts.ValidHeaderFieldName(name) {
		// A line break would let a value make fields of its own.
		w.appendField(name, strings.ReplaceAll(strings.ReplaceAll(value, "\r", " "), "\n", " "))
	}
}

func (w *response) appendField(name, value string) {
	w.out = append(append(append(append(w.out, name...), ": "...), value...), "\r\n"...)
}

func (w *response) mayHaveBody() bool {
	return w.status != http.StatusNoContent && w.status != http.StatusNotModified
}

func (w *response) Write(p []byte) (n int, err error) {
	w.WriteHeader(http.StatusOK)
	switch {
	case len(p) == 0:
		return 0, w.err
	case !w.mayHaveBody():
		return 0, http.ErrBodyNotAllowed
	case w.length >= 0 && w.written+int64(len(p)) > w.length:
		return 0, http.ErrContentLength
	}
	for n < len(p) && w.err == nil {
		if len(w.held) == maxHeld {
			w.flush(false)
		}
		part := p[n:min(len(p), n+maxHeld-len(w.held))]
		w.held, n = append(w.held, part...), n+len(part)
	}
	w.written += int64(n)
	return n, w.err
}

func (w *response) Flush() { w.flush(false) }

func (w *response) FlushError() error {
	w.flush(false)
	return w.err
}

// finish sends the rest.
func (w *response) finish() {
	w.flush(true)
	// Only the connection's end tells a client that a body falls short of its length.
	w.closing = w.closing || w.err != nil || w.mayHaveBody() && w.written < w.length
}

func (w *response) flush(last bool) {
	if w.err != nil {
		return
	}
	if !w.begun {
		w.endHead(last)
	}
	if w.chunked && len(w.held) > 0 {
		w.out = append(strconv.AppendInt(w.out, int64(len(w.held)), 16), "\r\n"...)
		w.out = append(append(w.out, w.held...), "\r\n"...)
	} else {
		w.out = append(w.out, w.held...)
	}
	if w.chunked && last {
		w.out = append(w.out, "0\r\n\r\n"...)
	}
	if len(w.out) > 0 {
		_, w.err = w.conn.Write(w.out)
		if w.err != nil {
			w.conn.cancel()
		}
	}
	w.out, w.held = w.out[:0], w.held[:0]
}

// endHead decides how the body is framed. whole says that all of that is held.
func (w *response) endHead(whole bool) {
	w.WriteHeader(http.StatusOK)
	w.begun = true
	if whole && w.length < 0 {
		w.length = w.written
	}
	w.chunked = w.mayHaveBody() && w.length < 0
	if w.chunked {
		w.appendField("Transfer-Encoding", "chunked")
	} else if w.mayHaveBody() {
		w.out = append(strconv.AppendInt(append(w.out, "Content-Length: "...), w.length, 10), "\r\n"...)
	}
	if !w.typed && len(w.held) > 0 {
		w.appendField("Content-Type", http.DetectContentType(w.held))
	}
	w.closing = w.closing || w.conn.server.stopping.Load()
	if w.closing {
		w.appendField("Connection", "close")
	}
	w.appendField("Date", w.conn.server.date.now())
	w.out = append(w.out, "\r\n"...)
}

// SetReadDeadline has nothing to bound, for the whole request has arrived.
func (w *response) SetReadDeadline(time.Time) error { return nil }

func (w *response) SetWriteDeadline(at time.Time) error { return w.conn.SetWriteDeadline(at) }

// Hijack sends what has been written. It drops what the client has sent after its request.
func (w *response) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if w.status != 0 {
		w.flush(false)
	}
	if w.err != nil {
		return nil, nil, w.err
	}
	c := w.conn
	w.hijacked, w.err = true, http.ErrHijacked
	c.stopWatching()
	c.server.forget(c)
	_ = c.SetDeadline(time.Time{})
	return c.Conn, bufio.NewReadWriter(bufio.NewReaderSize(c.Conn, 16), bufio.NewWriterSize(c.Conn, 16)), nil
}

// dateCache has the Date of the latest reply.
type dateCache struct{ last atomic.Pointer[date] }

type date struct {
	second int64
	text   string
}

func (c *dateCache) now() string {
	now, last := time.Now(), c.last.Load()
	if last == nil || last.second != now.Unix() {
		last = &date{now.Unix(), now.UTC().Format(http.TimeFormat)}
		c.last.Store(last)
	}
	return last.text
}
