package grpcapi

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// pipeListener accepts one connection in memory, so that a test's clock can be fake.
type pipeListener struct {
	conns chan net.Conn
	close func()
}

func (l pipeListener) Accept() (net.Conn, error) {
	if conn, open := <-l.conns; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (l pipeListener) Close() error {
	l.close()
	return nil
}

func (pipeListener) Addr() net.Addr { return &net.TCPAddr{} }

// openStream calls a handler over HTTP/2, on a server with a node's timeouts.
func openStream(t *testing.T, handler http.HandlerFunc) *http.Response {
	near, far := net.Pipe()
	conns, protocols := make(chan net.Conn, 1), new(http.Protocols)
	conns <- far
	protocols.SetUnencryptedHTTP2(true)
	server := &http.Server{Handler: handler, Protocols: protocols, ReadTimeout: time.Minute, WriteTimeout: 2 * time.Minute}
	go func() { _ = server.Serve(pipeListener{conns, sync.OnceFunc(func() { close(conns) })}) }() // it ends with Close
	t.Cleanup(func() { _ = server.Close() })
	transport := &http.Transport{
		Protocols: protocols, DialContext: func(context.Context, string, string) (net.Conn, error) { return near, nil },
	}
	res, err := (&http.Client{Transport: transport}).Post("http://127.0.0.1/", "application/grpc", nil)
	if err != nil {
		t.Fatal(err)
	}
	return res
}

func write(w http.ResponseWriter, data []byte) error {
	return sendWithin(w, sendTimeout, func() error {
		_, err := w.Write(data)
		return err
	})
}

func TestAQuietStreamOutlivesTheServersTimeouts(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		res := openStream(t, func(w http.ResponseWriter, _ *http.Request) {
			if write(w, []byte("now, ")) == nil {
				<-time.After(time.Hour)
				_ = write(w, []byte("later")) // the client checks
			}
		})
		defer res.Body.Close()
		if body, err := io.ReadAll(res.Body); string(body) != "now, later" || err != nil {
			t.Fatalf("got %q, %v", body, err)
		}
	})
}

func TestAClientThatTakesNoDataLosesItsStream(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ended := make(chan error)
		res := openStream(t, func(w http.ResponseWriter, _ *http.Request) {
			var err error
			for err == nil {
				err = write(w, make([]byte, 1<<20))
			}
			ended <- err
		})
		defer res.Body.Close()
		if err := <-ended; !errors.Is(err, errGone) {
			t.Fatalf("got %v", err)
		}
	})
}
