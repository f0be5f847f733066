package server

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"
)

const getRoot = "GET / HTTP/1.1\r\nHost: h\r\n\r\n"

// runHTTP returns a function that opens a connection to the server and sends text.
func runHTTP(t *testing.T, server *httpServer) (send func(text string) net.Conn) {
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	ended := make(chan error)
	go func() { ended <- server.run(listener) }()
	t.Cleanup(func() { check(errors.Join(server.Close(), <-ended)) })
	return func(text string) net.Conn {
		conn, err := net.Dial("tcp", listener.Addr().String())
		check(err)
		t.Cleanup(func() { _ = conn.Close() })
		check(conn.SetDeadline(time.Now().Add(20 * time.Second)))
		_, err = io.WriteString(conn, text)
		check(err)
		return conn
	}
}

// untilClosed returns all that arrives before the server closes the connection.
func untilClosed(t *testing.T, conn net.Conn) string {
	t.Helper()
	got, err := io.ReadAll(conn)
	if err != nil {
		t.Errorf("after %q: %v", got, err)
	}
	return string(got)
}

// hurried returns a server whose timeouts are a two-hundredth of the real ones.
func hurried(handler http.HandlerFunc) *httpServer {
	server := newHTTPServer(handler, slog.New(slog.DiscardHandler))
	server.ReadTimeout /= 200
	server.WriteTimeout /= 200
	server.IdleTimeout /= 200
	return server
}

func TestSilentClientsAreDropped(t *testing.T) {
	t.Parallel()
	send := runHTTP(t, hurried(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) }))
	for _, conn := range []net.Conn{
		send(""), send("GET / HT"), send("POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 5\r\n\r\nhi"), send(getRoot),
	} {
		untilClosed(t, conn)
	}
}

func TestARequestEndsWhenItsClientTakesNoData(t *testing.T) {
	t.Parallel()
	ended := make(chan error)
	runHTTP(t, hurried(func(w http.ResponseWriter, r *http.Request) {
		for err := error(nil); err == nil; {
			_, err = w.Write(make([]byte, 1<<20))
		}
		ended <- r.Context().Err()
	}))(getRoot)
	if err := <-ended; err == nil {
		t.Error("the request goes on")
	}
}

// awaitEnd is a handler that lasts as long as its request.
func awaitEnd() (handler http.HandlerFunc, begun, ended chan struct{}) {
	begun, ended = make(chan struct{}), make(chan struct{})
	return func(_ http.ResponseWriter, r *http.Request) {
		close(begun)
		<-r.Context().Done()
		close(ended)
	}, begun, ended
}

func TestARequestEndsWhenItsClientLeavesAndNoSooner(t *testing.T) {
	t.Parallel()
	handler, begun, ended := awaitEnd()
	server := hurried(handler)
	conn := runHTTP(t, server)(getRoot)
	<-begun
	select {
	case <-ended:
		t.Fatal("it ended while its client was there")
	case <-time.After(2 * server.ReadTimeout):
	}
	_ = conn.Close()
	<-ended
}

func TestAStopCutsOffWhatDoesNotFinish(t *testing.T) {
	handler, begun, ended := awaitEnd()
	server := newHTTPServer(handler, slog.New(slog.DiscardHandler))
	conn := runHTTP(t, server)(getRoot)
	<-begun
	over, cancel := context.WithCancel(t.Context())
	cancel()
	if err := server.stop(over); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if got := untilClosed(t, conn); got != "" {
		t.Errorf("got %q", got)
	}
	<-ended
}

func TestAPanicIsLoggedAndIsNotTakenForAReply(t *testing.T) {
	var log bytes.Buffer
	server := newHTTPServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "half")
		panic("broken")
	}), slog.New(slog.NewTextHandler(&log, nil)))
	if got := untilClosed(t, runHTTP(t, server)(getRoot)); got != "" {
		t.Errorf("got %q", got)
	}
	if err := server.stop(t.Context()); err != nil || !strings.Contains(log.String(), "panic: broken") {
		t.Errorf("it stopped with %v, and logged %q", err, &log)
	}
}
