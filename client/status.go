package client

import (
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/keywell-project/keywell/api"
)

var errClosed = errors.New("the live configuration is closed")

// Status says how a [Live] is doing.
type Status struct {
	// Connected says that the last attempt to follow the server has not failed.
	Connected bool
	// Cached says that the snapshot is from the cache file, and that the server
	// has not confirmed or replaced it.
	Cached bool
	// Stale says that the node has lost its database, and may lack changes.
	Stale bool
	// Revoked says that the caller has lost access, and that the snapshot, the
	// bindings and the cache file hold no values until it is back.
	Revoked bool
	// Err is why the snapshot may differ from the server's: the connection is
	// down, a secret cannot be fetched, or the program refused a change.
	Err error
	// CacheErr is why the cache file is not up to date.
	CacheErr error
}

// differs compares errors by their texts, because each attempt makes a new error.
func (s Status) differs(other Status) bool {
	if s.Err == nil && s.CacheErr == nil {
		return s != other
	}
	return fmt.Sprint(s) != fmt.Sprint(other)
}

// facts are what a Status is made from.
type facts struct {
	connection, change, cache, revoked error
	cached, stale, closed              bool
}

// health keeps a Live's Status and reports its changes.
type health struct {
	current atomic.Pointer[facts]
	mu      sync.Mutex // orders updates and their reports
	report  func(Status)
}

func (h *health) start(q api.Query, report func(Status), outage error) {
	h.report = report
	if report == nil {
		h.report = func(s Status) { logStatus(q, s) }
	}
	h.current.Store(&facts{})
	h.update(func(f *facts) { f.connection, f.cached = outage, outage != nil })
}

func (h *health) status() Status {
	f := h.current.Load()
	if f.revoked != nil {
		status := Status{Revoked: true, Err: f.revoked, CacheErr: f.cache}
		if f.change != nil {
			status.Err = f.change
		}
		return status
	}
	status := Status{Connected: f.connection == nil, Cached: f.cached, Stale: f.stale, Err: f.change, CacheErr: f.cache}
	if f.connection != nil {
		status.Err = f.connection
	}
	return status
}

// update reports a failure that repeats itself only once.
func (h *health) update(change func(*facts)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	before, next := h.status(), *h.current.Load()
	if next.closed {
		return
	}
	change(&next)
	h.current.Store(&next)
	if after := h.status(); !next.closed && after.differs(before) {
		h.report(after)
	}
}

// close ends the reports, so that stopping does not look like a failure.
func (h *health) close() {
	h.update(func(f *facts) { f.connection, f.closed = errClosed, true })
}

func logStatus(q api.Query, s Status) {
	logger := slog.With("query", q.Params().Encode())
	switch {
	case s.Revoked:
		logger.Error("keywell: access has been lost, so there is no configuration", "error", s.Err)
	case s.Err != nil:
		logger.Warn("keywell: keeping the last good configuration", "cached", s.Cached, "error", s.Err)
	case s.Stale:
		logger.Warn("keywell: the server has lost its database, so the configuration may be stale")
	case s.CacheErr != nil:
		logger.Warn("keywell: the cache is not up to date", "error", s.CacheErr)
	case !s.Cached:
		logger.Info("keywell: following the configuration again")
	}
}
