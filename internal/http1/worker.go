package http1

import (
	"iter"
	"net/http"
	"sync/atomic"
)

// worker is a stack and the buffers to serve one request with, which a connection borrows.
// Its own goroutine then stays small. Otherwise the collector would shrink each idle one's
// stack, and a burst over thousands of connections would grow them all again.
type worker struct {
	request request
	header  http.Header
	// out goes to the client next, and held is the part of the body that has yet to join it.
	out, held []byte

	conn   *conn
	resume func() (fate, bool)
	stop   func()
}

func newWorker() *worker {
	w := &worker{header: http.Header{}}
	// A coroutine changes stacks without the scheduler.
	w.resume, w.stop = iter.Pull(func(yield func(fate) bool) {
		for yield(w.conn.exchange(w)) {
		}
	})
	return w
}

// serve runs [conn.exchange], and keeps nothing that the next request could see.
func (w *worker) serve(c *conn) fate {
	w.conn = c
	next, _ := w.resume()
	w.request.reset()
	clear(w.header)
	w.conn, w.out, w.held = nil, w.out[:0], w.held[:0]
	return next
}

// workers are those that are free. More are made as needed, and are not kept.
type workers struct {
	free   [64]atomic.Pointer[worker]
	closed atomic.Bool
}

func (all *workers) open() {
	for range len(all.free) {
		all.put(newWorker())
	}
}

// take and put start from the same end, so that the few which are in use stay warm.
func (all *workers) take() *worker {
	for i := range all.free {
		if w := all.free[i].Load(); w != nil && all.free[i].CompareAndSwap(w, nil) {
			return w
		}
	}
	return newWorker()
}

func (all *workers) put(w *worker) {
	for i := range all.free {
		if all.free[i].Load() == nil && all.free[i].CompareAndSwap(nil, w) {
			if all.closed.Load() {
				all.close()
			}
			return
		}
	}
	w.stop()
}

func (all *workers) close() {
	all.closed.Store(true)
	for i := range all.free {
		if w := all.free[i].Swap(nil); w != nil {
			w.stop()
		}
	}
}
