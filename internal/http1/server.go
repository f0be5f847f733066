package http1

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// Settings are what a Server is built from.
type Settings struct {
	Handler http.Handler
	// TLS is nil for a server without it.
	TLS    *tls.Config
	Logger *slog.Logger
	// The timeouts are those of [http.Server], and are required.
	ReadTimeout, WriteTimeout, IdleTimeout time.Duration
}

// Server serves HTTP/1 and HTTP/2, with TLS or without.
type Server struct {
	settings Settings
	listener net.Listener
	full     *http.Server
	handed   *handover
	stopping atomic.Bool
	workers  workers
	date     dateCache

	mu    sync.Mutex
	conns map[*conn]struct{}
	ended sync.WaitGroup
}

// New returns a Server that owns the listener.
func New(listener net.Listener, settings Settings) *Server {
	if settings.TLS != nil {
		settings.TLS = settings.TLS.Clone()
		settings.TLS.NextProtos = []string{"h2", "http/1.1"}
	}
	full := &http.Server{
		Handler: settings.Handler, ReadTimeout: settings.ReadTimeout, WriteTimeout: settings.WriteTimeout,
		IdleTimeout:    settings.IdleTimeout,
		MaxHeaderBytes: 64 << 10, Protocols: new(http.Protocols),
		// Anyone can cause these, as with a failed handshake, so they must not fill the log.
		ErrorLog: slog.NewLogLogger(settings.Logger.Handler(), slog.LevelDebug),
	}
	full.Protocols.SetHTTP1(true)
	full.Protocols.SetHTTP2(true)
	full.Protocols.SetUnencryptedHTTP2(true)
	return &Server{settings: settings, listener: listener, full: full, handed: newHandover(listener.Addr()), conns: map[*conn]struct{}{}}
}

// Serve returns nil once the server is stopping, or why it cannot listen.
func (s *Server) Serve() error {
	s.workers.open()
	go func() { _ = s.full.Serve(s.handed) }() // fails only by being stopped
	for pause := time.Duration(0); ; {
		raw, err := s.listener.Accept()
		switch {
		case err == nil:
			pause = 0
			s.open(raw)
		case s.stopping.Load():
			return nil
		case errors.Is(err, net.ErrClosed):
			return err
		default: // as when the process has no file to spare
			pause = min(max(2*pause, 5*time.Millisecond), time.Second)
			s.settings.Logger.Debug("accepting a connection failed", "error", err)
			time.Sleep(pause)
		}
	}
}

func (s *Server) open(raw net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopping.Load() {
		_ = raw.Close()
		return
	}
	c := &conn{server: s, raw: raw, Conn: raw}
	s.conns[c] = struct{}{}
	s.ended.Add(1)
	go c.run()
}

// forget is called once for each connection, when it is closed or is someone else's.
func (s *Server) forget(c *conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.conns, c)
	s.ended.Done()
}

// Shutdown takes no more requests, and waits for those that are being served. When ctx ends it
// cuts them off, and returns ctx's error. It leaves hijacked connections alone.
func (s *Server) Shutdown(ctx context.Context) error {
	defer s.workers.close()
	s.stopping.Store(true)
	_ = s.listener.Close()
	s.closeIf(func(c *conn) bool { return c.busy.CompareAndSwap(false, true) })
	ended := make(chan struct{})
	go func() {
		s.ended.Wait()
		close(ended)
	}()
	_ = s.handed.Close()
	if s.full.Shutdown(ctx) == nil {
		select {
		case <-ended:
			return nil
		case <-ctx.Done():
		}
	}
	s.closeIf(func(*conn) bool { return true })
	_ = s.full.Close()
	return ctx.Err()
}

func (s *Server) closeIf(should func(*conn) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.conns {
		if should(c) {
			_ = c.raw.Close() // closing TLS would wait for a client that takes no data
		}
	}
}
