package server_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// rawClient writes its own bytes.
type rawClient struct {
	*net.TCPConn
	replies *bufio.Reader
}

func dialRaw(t *testing.T, s *Server, text string) rawClient {
	conn := Must(net.Dial("tcp", s.Settings.Listen)).(*net.TCPConn)
	t.Cleanup(func() { _ = conn.Close() })
	WantCode(t, conn.SetDeadline(time.Now().Add(time.Minute)), "")
	Must(io.WriteString(conn, text))
	return rawClient{conn, bufio.NewReader(conn)}
}

// want checks the next reply, and reports whether that tells the client to close the connection.
func (c rawClient) want(t *testing.T, status int, part string) (closing bool) {
	t.Helper()
	reply, err := http.ReadResponse(c.replies, nil)
	WantCode(t, err, "")
	defer reply.Body.Close()
	body := string(Must(io.ReadAll(reply.Body)))
	if reply.StatusCode != status || !strings.Contains(body, part) {
		t.Fatalf("got %d %s, want %d with %q", reply.StatusCode, body, status, part)
	}
	return reply.Close
}

func (c rawClient) wantEnd(t *testing.T) {
	t.Helper()
	if rest, err := io.ReadAll(c.replies); len(rest) > 0 || err != nil {
		t.Fatalf("got %q and %v, want the connection's end", rest, err)
	}
}

const (
	getReady  = "GET /readyz HTTP/1.1\r\nHost: h\r\n\r\n"
	newSecret = `{"path":"a","values":{"v":1}}`
)

// putHead is the head of a request whose body is newSecret.
func putHead(s *Server, fields string) string {
	return fmt.Sprintf("POST /v1/secret HTTP/1.1\r\nHost: h\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n%s\r\n",
		s.Settings.AdminToken, len(newSecret), fields)
}

func TestRequestsThatAreSentTogetherAreAnsweredInOrder(t *testing.T) {
	s := Start(t)
	put := putHead(s, "") + newSecret
	// Some clients end a body with a line break that they do not count.
	c := dialRaw(t, s, put+"\r\n"+put+getReady)
	c.want(t, http.StatusOK, `"version":1`)
	c.want(t, http.StatusOK, `"version":2`)
	c.want(t, http.StatusOK, "")
}

func TestABodyThatIsCutShortIsRefused(t *testing.T) {
	s := Start(t)
	c := dialRaw(t, s, putHead(s, "")+newSecret[:5])
	WantCode(t, c.CloseWrite(), "")
	c.want(t, http.StatusBadRequest, "did not arrive whole")
}

func TestAStopClosesIdleConnectionsAtOnceAndWaitsForABodyOnItsWay(t *testing.T) {
	s := Start(t)
	unused, idle := dialRaw(t, s, ""), dialRaw(t, s, getReady)
	idle.want(t, http.StatusOK, "")
	sending := dialRaw(t, s, putHead(s, "Expect: 100-continue\r\n"))
	sending.want(t, http.StatusContinue, "")

	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		s.Stop()
	}()
	idle.wantEnd(t)
	// net/http alone would keep it for 5 s.
	WantCode(t, unused.SetDeadline(time.Now().Add(3*time.Second)), "")
	unused.wantEnd(t)
	select {
	case <-stopped:
		t.Fatal("the stop did not wait")
	default:
	}
	Must(io.WriteString(sending, newSecret))
	if !sending.want(t, http.StatusOK, `"version":1`) {
		t.Error("the client was not told to go")
	}
	sending.wantEnd(t)
	<-stopped
}

// A connection of HTTP/2 must not be taken for an unused one.
func TestAStopWaitsForABodyOverHTTP2WithoutTLS(t *testing.T) {
	s := Start(t)
	transport := &http.Transport{Protocols: new(http.Protocols), ExpectContinueTimeout: time.Minute}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	unused := dialRaw(t, s, "")
	body, feed := io.Pipe()
	stopped := make(chan struct{})
	go func() {
		// The transport takes this only when the handler has asked for the body.
		_, _ = io.WriteString(feed, newSecret[:5])
		go func() {
			defer close(stopped)
			s.Stop()
		}()
		_, _ = io.Copy(io.Discard, unused)
		_, err := io.WriteString(feed, newSecret[5:])
		feed.CloseWithError(err)
	}()
	req := Must(http.NewRequestWithContext(t.Context(), http.MethodPost, s.URL+"/v1/secret", body))
	req.Header = http.Header{"Authorization": {"Bearer " + s.Settings.AdminToken}, "Expect": {"100-continue"}}
	reply, err := transport.RoundTrip(req)
	WantCode(t, err, "")
	WantJSON(t, []any{reply.Proto, reply.StatusCode, reply.Body.Close()}, `["HTTP/2.0",200,null]`)
	<-stopped
}

func TestAClientsCertificateIsSeenOverEitherVersionOfHTTP(t *testing.T) {
	authority := NewAuthority(t, "example.org")
	s := Start(t, authority.Secure)
	roots := x509.NewCertPool()
	roots.AddCert(Must(x509.ParseCertificate(authority.Certificate.Certificate.Certificate[0])))
	for _, version := range []int{1, 2} {
		transport := &http.Transport{
			TLSClientConfig:   &tls.Config{RootCAs: roots, Certificates: []tls.Certificate{authority.Issue("/billing").Certificate}},
			ForceAttemptHTTP2: version == 2,
		}
		reply, err := transport.RoundTrip(Must(http.NewRequestWithContext(t.Context(), http.MethodGet, s.URL+"/v1/whoami", http.NoBody)))
		WantCode(t, err, "")
		body := string(Must(io.ReadAll(reply.Body)))
		WantCode(t, reply.Body.Close(), "")
		if reply.ProtoMajor != version || !strings.Contains(body, "spiffe://example.org/billing") {
			t.Errorf("for HTTP/%d, got %s %s", version, reply.Proto, body)
		}
		transport.CloseIdleConnections()
	}
	dialRaw(t, s, getReady).want(t, http.StatusBadRequest, "HTTP request to an HTTPS server")
}
