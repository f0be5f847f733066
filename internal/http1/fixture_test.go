package http1

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"testing"
	"time"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func start(t *testing.T, settings Settings) (s *Server, addr string) {
	settings.Logger = slog.New(slog.DiscardHandler)
	settings.ReadTimeout, settings.WriteTimeout = cmp.Or(settings.ReadTimeout, time.Hour), cmp.Or(settings.WriteTimeout, time.Hour)
	settings.IdleTimeout = cmp.Or(settings.IdleTimeout, time.Hour)
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	s, served := New(listener, settings), make(chan error)
	go func() { served <- s.Serve() }()
	t.Cleanup(func() {
		if err := cmp.Or(s.Shutdown(context.WithoutCancel(t.Context())), <-served); err != nil {
			t.Error(err)
		}
	})
	return s, listener.Addr().String()
}

func serving(t *testing.T, handler http.HandlerFunc) string {
	_, addr := start(t, Settings{Handler: handler})
	return addr
}

func byNetHTTP(r *http.Request) bool { return r.Context().Value(http.ServerContextKey) != nil }

func echo(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(r.Body)
	w.Header().Set("Content-Type", "text/plain")
	fmt.Fprintf(w, "%s %s %s %.99q %d %.99q %v", r.Method, r.Host, r.URL, r.Header, len(body), body, err)
}

// peer is a client that writes its own bytes.
type peer struct {
	*net.TCPConn
	replies *bufio.Reader
}

func dial(t *testing.T, addr, wire string) peer {
	conn := must(net.Dial("tcp", addr)).(*net.TCPConn)
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(time.Minute))
	p := peer{conn, bufio.NewReader(conn)}
	p.send(wire)
	return p
}

func (p peer) send(wire string) { must(p.Write([]byte(wire))) }

// reply is what a client makes of one.
type reply struct {
	Status  int
	Header  http.Header
	Body    string
	Closing bool
	Err     error
}

func (p peer) next() reply {
	got, err := http.ReadResponse(p.replies, nil)
	if err != nil {
		return reply{Err: err}
	}
	defer got.Body.Close()
	body, err := io.ReadAll(got.Body)
	if _, err := http.ParseTime(got.Header.Get("Date")); err == nil {
		got.Header.Set("Date", "a date")
	}
	return reply{got.StatusCode, got.Header, string(body), got.Close, err}
}

func (p peer) wantBody(t *testing.T, want string) reply {
	t.Helper()
	got := p.next()
	if got.Body != want || got.Err != nil {
		t.Fatalf("got %+v, want %q", got, want)
	}
	return got
}

func (p peer) wantEnd(t *testing.T) {
	t.Helper()
	if rest, err := io.ReadAll(p.replies); len(rest) > 0 || err != nil {
		t.Fatalf("got %q, %v, want the connection's end", rest, err)
	}
}
