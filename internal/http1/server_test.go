package http1

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"
)

const get = "GET /" + host + "\r\n"

func TestNetHTTPKeepsAConnectionFromItsFirstOtherRequest(t *testing.T) {
	p := dial(t, serving(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, byNetHTTP(r)) }),
		get+get+otherRequests["chunks"]+get)
	for _, want := range []string{"false", "false", "true", "true"} {
		p.wantBody(t, want)
	}
}

func TestLineBreakAfterAPostsBodyIsSkipped(t *testing.T) {
	post := "POST /" + host + "Content-Length: 2\r\n\r\nhi"
	p := dial(t, serving(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Method) }), post+"\r\n"+post)
	p.wantBody(t, "POST")
	p.wantBody(t, "POST")
	p.send("\r\n")
	p.send(get)
	p.wantBody(t, "GET")
}

func TestRequestCutShortReachesItsHandlerAsThat(t *testing.T) {
	p := dial(t, serving(t, echo), "POST /"+host+"Content-Length: 5\r\n\r\nhi")
	_ = p.CloseWrite()
	if got := p.next(); !strings.HasSuffix(got.Body, `"hi" unexpected EOF`) {
		t.Errorf("got %+v", got)
	}
}

func TestRequestEndsWhenItsClientLeaves(t *testing.T) {
	begun, ended := make(chan struct{}), make(chan struct{})
	_, addr := start(t, Settings{ReadTimeout: time.Second, Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		close(begun)
		<-r.Context().Done()
		close(ended)
	})})
	p := dial(t, addr, get)
	<-begun
	select {
	case <-ended:
		t.Fatal("it ended while its client was there")
	case <-time.After(1200 * time.Millisecond): // past the time in which it had to arrive
	}
	_ = p.Close()
	<-ended
}

func TestRequestsSentDuringASlowOneAreServedWhole(t *testing.T) {
	begun := make(chan struct{}, 9)
	p := dial(t, serving(t, func(w http.ResponseWriter, r *http.Request) {
		begun <- struct{}{}
		time.Sleep(2 * watchAfter)
		fmt.Fprint(w, r.Method, r.Context().Err())
	}), get)
	for range 3 {
		<-begun
		p.send(get)
		p.wantBody(t, "GET<nil>")
	}
	p.wantBody(t, "GET<nil>")
	p.send(get)
	p.wantBody(t, "GET<nil>")
}

func TestSilentClientsAreDropped(t *testing.T) {
	const short = 300 * time.Millisecond
	_, addr := start(t, Settings{Handler: http.HandlerFunc(echo), ReadTimeout: short})
	for _, wire := range []string{"", "GET / HT", "POST /" + host + "Content-Length: 5\r\n\r\nhi"} {
		dial(t, addr, wire).wantEnd(t)
	}
	_, addr = start(t, Settings{Handler: http.NotFoundHandler(), IdleTimeout: short})
	p := dial(t, addr, get)
	p.wantBody(t, "404 page not found\n")
	p.wantEnd(t)

	failed := make(chan error)
	_, addr = start(t, Settings{WriteTimeout: short, Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for err := error(nil); err == nil; {
			_, err = w.Write(make([]byte, 1<<20))
		}
		failed <- r.Context().Err()
	})})
	dial(t, addr, get)
	if <-failed == nil {
		t.Error("the request of a client that takes no data goes on")
	}
}

func TestShutdownLetsRequestsFinish(t *testing.T) {
	begun, release := make(chan struct{}), make(chan struct{})
	s, addr := start(t, Settings{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/a" {
			begun <- struct{}{}
			<-release
		}
		fmt.Fprint(w, "done")
	})})
	idle, plain, other := dial(t, addr, get), dial(t, addr, plainRequests["a body"]), dial(t, addr, otherRequests["chunks"])
	idle.wantBody(t, "done")
	<-begun
	<-begun
	stopped := make(chan error)
	go func() { stopped <- s.Shutdown(t.Context()) }()
	idle.wantEnd(t)
	select {
	case err := <-stopped:
		t.Fatal("it did not wait:", err)
	case <-time.After(2 * watchAfter):
	}
	close(release)
	if !plain.wantBody(t, "done").Closing {
		t.Error("the client was not told to go")
	}
	plain.wantEnd(t)
	other.wantBody(t, "done")
	if <-stopped != nil {
		t.Error("requests were cut off")
	}
}

func TestShutdownWaitsForABodyThatIsOnItsWay(t *testing.T) {
	s, addr := start(t, Settings{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })})
	idle, sending := dial(t, addr, ""), dial(t, addr, "PUT /"+host+"Content-Length: 2\r\n\r\nh")
	for begun := false; !begun; runtime.Gosched() {
		s.closeIf(func(c *conn) bool {
			begun = begun || c.busy.Load()
			return false
		})
	}
	stopped := make(chan error)
	go func() { stopped <- s.Shutdown(t.Context()) }()
	idle.wantEnd(t)
	sending.send("i")
	sending.wantBody(t, "hi")
	if <-stopped != nil {
		t.Error("the request was cut off")
	}
}

func TestShutdownCutsOffWhatDoesNotFinish(t *testing.T) {
	for _, wire := range []string{get, otherRequests["HTTP/1.0"]} {
		begun, ended := make(chan struct{}), make(chan struct{})
		s, addr := start(t, Settings{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			close(begun)
			<-r.Context().Done()
			close(ended)
		})})
		p := dial(t, addr, wire)
		<-begun
		over, cancel := context.WithCancel(t.Context())
		cancel()
		if !errors.Is(s.Shutdown(over), context.Canceled) {
			t.Error("it did not say so")
		}
		p.wantEnd(t)
		<-ended
	}
}

func TestHijackedConnectionOutlastsItsHandlerAndTheServer(t *testing.T) {
	for _, delay := range []time.Duration{0, 2 * watchAfter} {
		s, addr := start(t, Settings{Handler: http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			time.Sleep(delay)
			w.Header().Set("Content-Length", "2")
			fmt.Fprint(w, "hi")
			conn, _, err := http.NewResponseController(w).Hijack()
			if err != nil {
				t.Error(err)
				return
			}
			go func() {
				defer conn.Close()
				_, _ = io.Copy(conn, conn)
			}()
		})})
		p := dial(t, addr, get)
		p.wantBody(t, "hi")
		if s.Shutdown(t.Context()) != nil {
			t.Error("the server did not stop")
		}
		p.send("HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\necho")
		p.wantBody(t, "echo")
	}
}

func TestClientsCertificateIsSeenHoweverItsRequestIsServed(t *testing.T) {
	lender := httptest.NewTLSServer(nil)
	lender.Close()
	certificates := lender.TLS.Certificates
	_, addr := start(t, Settings{
		TLS: &tls.Config{Certificates: certificates, ClientAuth: tls.RequestClientCert},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, r.Proto, " ", byNetHTTP(r), len(r.TLS.PeerCertificates))
		}),
	})
	for want, size := range map[string]int{"HTTP/1.1 false 1": 10, "HTTP/1.1 true 1": 2 * maxRequest, "HTTP/2.0 true 1": 10} {
		transport := lender.Client().Transport.(*http.Transport).Clone()
		transport.TLSClientConfig.Certificates, transport.ForceAttemptHTTP2 = certificates, strings.HasPrefix(want, "HTTP/2")
		got, err := (&http.Client{Transport: transport}).Post("https://"+addr, "", strings.NewReader(strings.Repeat("b", size)))
		if err != nil {
			t.Fatal(err)
		}
		if body := string(must(io.ReadAll(got.Body))); got.Body.Close() != nil || body != want {
			t.Errorf("got %q, want %q", body, want)
		}
		transport.CloseIdleConnections()
	}
	dial(t, addr, get).wantBody(t, "Client sent an HTTP request to an HTTPS server.\n")
}
