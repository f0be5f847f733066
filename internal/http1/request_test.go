package http1

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"
)

const host = " HTTP/1.1\r\nHost: h\r\n"

var plainRequests = map[string]string{
	"no body":             "GET /a" + host + "\r\n",
	"a query and escapes": "GET /a%2Fb/c%20d?x=1&y=%26" + host + "\r\n",
	"a body":              "POST /a" + host + "Content-Length: 5\r\n\r\nhello",
	"a request as a body": "POST /a" + host + "Content-Length: 27\r\n\r\nGET / HTTP/1.1\r\nHost: h\r\n\r\n",
	"a body with GET":     "GET /a" + host + "content-length: 002\r\n\r\nhi",
	"an empty body":       "PUT /a" + host + "Content-Length: 0\r\n\r\n",
	"repeated fields":     "LIST /a" + host + "x-a: 1\r\nX-B:\r\nX-A:\t 2 \t\r\nx_c: é\r\n\r\n",
	"keep-alive":          "DELETE /a" + host + "Connection: keep-alive\r\n\r\n",
	"close":               "GET /a" + host + "Connection: close\r\n\r\n",
	"a large head":        "GET /a" + host + "Cookie: " + strings.Repeat("c", 9000) + "\r\n\r\n",
	"two slashes":         "GET //a/../b" + host + "\r\n",
}

var otherRequests = map[string]string{
	"HTTP/1.0":              "GET /a HTTP/1.0\r\nHost: h\r\n\r\n",
	"HTTP/1.2":              "GET /a HTTP/1.2\r\nHost: h\r\n\r\n",
	"HEAD":                  "HEAD /a" + host + "\r\n",
	"a lower-case method":   "get /a" + host + "\r\n",
	"a whole URL":           "GET http://other/a" + host + "\r\n",
	"a star":                "OPTIONS *" + host + "\r\n",
	"no target":             "GET" + host + "\r\n",
	"a space in the target": "GET /a b" + host + "\r\n",
	"a bad escape":          "GET /%zz" + host + "\r\n",
	"a control character":   "GET /a\x01" + host + "\r\n",
	"an empty line first":   "\r\nGET /a" + host + "\r\n",
	"bare line feeds":       "GET /a HTTP/1.1\nHost: h\n\n",
	"one bare line feed":    "POST /a" + host + "X: 1\nContent-Length: 2\r\n\r\nhi",
	"a bare return":         "POST /a" + host + "X: 1\rContent-Length: 2\r\n\r\nhi",
	"a folded field":        "GET /a" + host + "X: 1\r\n Y: 2\r\n\r\n",
	"a space in a name":     "POST /a" + host + "Content-Length : 2\r\n\r\nhi",
	"no colon":              "GET /a" + host + "X\r\n\r\n",
	"no name":               "GET /a" + host + ": 1\r\n\r\n",
	"a zero in a value":     "GET /a" + host + "X: \x00\r\n\r\n",
	"no host":               "GET /a HTTP/1.1\r\n\r\n",
	"two hosts":             "GET /a" + host + "Host: i\r\n\r\n",
	"an empty host first":   "GET /a HTTP/1.1\r\nHost:\r\nHost: i\r\n\r\n",
	"a bad host":            "GET /a HTTP/1.1\r\nHost: a/b\r\n\r\n",
	"two lengths":           "POST /a" + host + "Content-Length: 2\r\nContent-Length: 3\r\n\r\nhi!",
	"a list of lengths":     "POST /a" + host + "Content-Length: 2, 2\r\n\r\nhi",
	"a signed length":       "POST /a" + host + "Content-Length: +2\r\n\r\nhi",
	"an empty length":       "POST /a" + host + "Content-Length:\r\n\r\n",
	"a huge length":         "POST /a" + host + "Content-Length: 18446744073709551618\r\n\r\nhi",
	"chunks":                "POST /a" + host + "Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n",
	"chunks and a length":   "POST /a" + host + "Content-Length: 1\r\ntransfer-encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n",
	"an expectation":        "POST /a" + host + "Expect: 100-continue\r\nContent-Length: 2\r\n\r\nhi",
	"an upgrade":            "GET /a" + host + "Connection: Upgrade\r\nUpgrade: h2c\r\n\r\n",
	"close in a list":       "GET /a" + host + "Connection: TE, close\r\n\r\n",
	"close, then not":       "GET /a" + host + "Connection: close\r\nConnection: keep-alive\r\n\r\n",
	"a larger body":         "POST /a" + host + "Content-Length: 20000\r\n\r\n" + strings.Repeat("b", 20000),
	"a larger head":         "GET /a" + host + "Cookie: " + strings.Repeat("c", 20000) + "\r\n\r\n",
}

// parseInSteps returns nil unless the request is whole. It has been another before.
func parseInSteps(wire []byte, step int) (*request, error) {
	r := new(request)
	must(r.parse([]byte("POST /earlier" + host + "Authorization: secret\r\nConnection: close\r\nContent-Length: 1\r\n\r\n!")))
	r.reset()
	for end := 0; end < len(wire); {
		end = min(end+step, len(wire))
		if whole, err := r.parse(wire[:end]); err != nil {
			return nil, err
		} else if whole {
			return r, nil
		}
	}
	return nil, nil
}

func TestOnlyWhatCanBeReadOneWayIsPlain(t *testing.T) {
	for _, step := range []int{1, 7, 1 << 20} {
		for name, wire := range plainRequests {
			if r, err := parseInSteps([]byte(wire+"GET"), step); r == nil || r.size != len(wire) {
				t.Errorf("%s, in steps of %d: got %v, %v", name, step, r, err)
			}
		}
		for name, wire := range otherRequests {
			if r, err := parseInSteps([]byte(wire), step); !errors.Is(err, errNotPlain) {
				t.Errorf("%s, in steps of %d: got %v, %v", name, step, r, err)
			}
		}
	}
}

func FuzzPlainRequestMeansTheSameToNetHTTP(f *testing.F) {
	for _, requests := range []map[string]string{plainRequests, otherRequests} {
		for _, wire := range requests {
			f.Add([]byte(wire[:min(len(wire), 200)]), uint8(3))
		}
	}
	f.Fuzz(func(t *testing.T, wire []byte, step uint8) {
		ours, _ := parseInSteps(wire, int(step)+1)
		if ours == nil {
			return
		}
		source := bytes.NewReader(wire)
		reader := bufio.NewReader(source)
		theirs, err := http.ReadRequest(reader)
		if err != nil {
			t.Fatal(err)
		}
		ourBody, _ := io.ReadAll(ours.Body)
		theirBody, err := io.ReadAll(theirs.Body)
		if size := len(wire) - source.Len() - reader.Buffered(); err != nil || size != ours.size || !bytes.Equal(ourBody, theirBody) {
			t.Fatalf("got %d bytes with %q, want %d with %q, %v", ours.size, ourBody, size, theirBody, err)
		}
		ours.Body, theirs.Body = nil, nil
		if !reflect.DeepEqual(&ours.Request, theirs) {
			t.Fatalf("got  %+v\nwant %+v", &ours.Request, theirs)
		}
	})
}
