package publish_test

import (
	"context"
	"io"
	"net"
	"sync"
	"testing"
)

// relay is the network between a sender and a server, which a test can break.
type relay struct {
	addr string

	mu    sync.Mutex
	conns []net.Conn
	down  bool
	// lose, unless nil, is called in place of passing on an answer.
	lose func()
}

func newRelay(t *testing.T, server string) *relay {
	t.Helper()
	r := &relay{}
	r.addr = listen(t, func(client net.Conn) {
		upstream, err := net.Dial("tcp", server)
		if err != nil {
			return
		}
		if !r.admit(client) {
			upstream.Close()
			return
		}
		go func() {
			_, _ = io.Copy(upstream, client)
			upstream.Close()
		}()
		_, _ = io.Copy(answers{r, client}, upstream)
	})
	return r
}

// listen serves each connection to a loopback port until the test ends.
func listen(t *testing.T, serve func(net.Conn)) (addr string) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			running.Go(func() {
				defer conn.Close()
				defer context.AfterFunc(t.Context(), func() { conn.Close() })()
				serve(conn)
			})
		}
	})
	t.Cleanup(func() {
		listener.Close()
		running.Wait()
	})
	return listener.Addr().String()
}

func (r *relay) admit(client net.Conn) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.conns = append(r.conns, client)
	return !r.down
}

// loseAnswers lets the server hear but not be heard. The channel closes when
// the first answer is lost.
func (r *relay) loseAnswers() <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	lost := make(chan struct{})
	r.lose = sync.OnceFunc(func() { close(lost) })
	return lost
}

// cut ends every connection, and new ones too until mend.
func (r *relay) cut() { r.reset(true) }

// mend ends every connection, and lets new ones work.
func (r *relay) mend() { r.reset(false) }

func (r *relay) reset(down bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, conn := range r.conns {
		conn.Close()
	}
	r.conns, r.down, r.lose = nil, down, nil
}

type answers struct {
	*relay
	client net.Conn
}

func (a answers) Write(data []byte) (int, error) {
	a.mu.Lock()
	lose := a.lose
	a.mu.Unlock()
	if lose != nil {
		lose()
		return len(data), nil
	}
	return a.client.Write(data)
}
