package http1

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/keywell-project/keywell/internal/base/panics"
)

const (
	usualRequest = 1 << 10
	// Only a request that lasts has its connection watched for the client's leaving.
	watchAfter = 250 * time.Millisecond
)

// conn is a connection whose requests have all been plain.
type conn struct {
	net.Conn
	server *Server
	raw    net.Conn // below TLS
	secure *tls.ConnectionState
	remote string
	// busy is claimed by a request from its first byte, or for good by the server's stop.
	busy atomic.Bool
	// arrived starts with the request that is being served, or else with the next.
	arrived   []byte
	afterPost bool

	// watch runs listen until the request is served. That sends on heard when it is done.
	watch  *time.Timer
	served atomic.Bool
	heard  chan []byte
	cancel context.CancelFunc
}

// fate is what becomes of a connection after a request.
type fate int

const (
	kept fate = iota
	closed
	handedOver
	hijacked
)

func (c *conn) run() {
	if !c.shakeHands() {
		c.handOver(c.Conn)
		return
	}
	c.remote, c.arrived, c.heard = c.RemoteAddr().String(), make([]byte, 0, usualRequest), make(chan []byte, 1)
	next, workers := kept, &c.server.workers
	for patience := c.server.settings.ReadTimeout; next == kept && c.await(patience); patience = c.server.settings.IdleTimeout {
		w := workers.take()
		next = w.serve(c)
		workers.put(w)
	}
	switch next {
	case hijacked:
	case handedOver:
		c.handOver(rewind(c.Conn, c.arrived))
	default:
		_ = c.Close()
		c.server.forget(c)
	}
}

// shakeHands reports whether HTTP/1 can follow. net/http explains a failed handshake.
func (c *conn) shakeHands() bool {
	if c.server.settings.TLS == nil {
		return true
	}
	secure := tls.Server(c.raw, c.server.settings.TLS)
	c.Conn = secure
	_ = c.SetDeadline(time.Now().Add(c.server.settings.ReadTimeout))
	if secure.Handshake() != nil {
		return false
	}
	c.secure = new(secure.ConnectionState())
	return c.secure.NegotiatedProtocol != "h2"
}

func (c *conn) handOver(to net.Conn) {
	_ = c.SetDeadline(time.Time{})
	c.server.handed.give(to)
	c.server.forget(c)
}

// await reports whether a request has begun.
func (c *conn) await(patience time.Duration) bool {
	for waited := false; ; waited = true {
		if c.afterPost { // some clients end its body with a line break that they do not count
			c.drop(len(c.arrived) - len(bytes.TrimLeft(c.arrived, "\r\n")))
		}
		if len(c.arrived) > 0 {
			return true
		}
		if !waited {
			_ = c.SetReadDeadline(time.Now().Add(patience))
		}
		if c.readMore() != nil {
			return false
		}
	}
}

// exchange receives the rest of a request, and serves it if it is plain.
func (c *conn) exchange(with *worker) fate {
	if !c.busy.CompareAndSwap(false, true) {
		return closed
	}
	if err := c.receive(&with.request); errors.Is(err, errNotPlain) {
		return handedOver
	} else if err != nil {
		return closed
	}
	w := c.serve(with)
	if w.hijacked {
		return hijacked
	}
	c.busy.Store(false)
	if w.closing || c.server.stopping.Load() {
		return closed
	}
	c.drop(with.request.size)
	c.afterPost = with.request.Method == http.MethodPost
	return kept
}

func (c *conn) receive(r *request) error {
	for begun := false; ; begun = true {
		if whole, err := r.parse(c.arrived); whole || err != nil {
			return err
		}
		if !begun {
			_ = c.SetReadDeadline(time.Now().Add(c.server.settings.ReadTimeout))
		}
		if err := c.readMore(); errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		} else if err != nil {
			return errNotPlain // it was cut short, which the client may be there to hear
		}
	}
}

func (c *conn) readMore() error {
	c.arrived = slices.Grow(c.arrived, 1)
	n, err := c.Read(c.arrived[len(c.arrived):cap(c.arrived)])
	c.arrived = c.arrived[:len(c.arrived)+n]
	if n > 0 {
		return nil
	}
	return err
}

// drop forgets a request that has been served, and the room that a large one took.
func (c *conn) drop(size int) {
	rest := c.arrived[size:]
	if cap(c.arrived) > 4*usualRequest {
		c.arrived = make([]byte, 0, usualRequest)
	}
	c.arrived = append(c.arrived[:0], rest...)
}

// serve returns the reply once it has been sent.
func (c *conn) serve(with *worker) *response {
	req := &with.request
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	req.RemoteAddr, req.TLS, c.cancel = c.remote, c.secure, cancel
	r, w := req.WithContext(ctx), &response{conn: c, worker: with, length: -1, closing: req.Close}
	_ = c.SetWriteDeadline(time.Now().Add(c.server.settings.WriteTimeout))
	c.startWatching()
	err := panics.Catch(func() error {
		c.server.settings.Handler.ServeHTTP(w, r)
		return nil
	})
	if !w.hijacked {
		c.stopWatching()
	}
	if err == nil {
		w.finish()
	} else {
		w.closing = true
		c.server.settings.Logger.Error("a request was cut off", "error", err)
	}
	w.worker = nil
	return w
}

func (c *conn) startWatching() {
	c.served.Store(false)
	if c.watch == nil {
		c.watch = time.AfterFunc(watchAfter, c.listen)
	} else {
		c.watch.Reset(watchAfter)
	}
}

// listen ends the request if its client leaves. One that sends its next request is taken to stay.
func (c *conn) listen() {
	// In this order, so that the deadline which stopWatching sets is never lifted.
	_ = c.SetReadDeadline(time.Time{})
	if c.served.Load() {
		c.heard <- nil
		return
	}
	next := make([]byte, 1)
	n, err := c.Read(next)
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		c.cancel()
	}
	c.heard <- next[:n]
}

// stopWatching returns once nothing else reads from the connection.
func (c *conn) stopWatching() {
	if !c.watch.Stop() {
		c.served.Store(true)
		_ = c.SetReadDeadline(time.Unix(1, 0))
		c.arrived = append(c.arrived, <-c.heard...)
	}
}
