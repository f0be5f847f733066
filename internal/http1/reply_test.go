package http1

import (
	"fmt"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
)

// wantSameAsNetHTTP sends a request between two plain ones, and compares all the replies.
func wantSameAsNetHTTP(t *testing.T, handler http.HandlerFunc, wire string) {
	theirs := httptest.NewUnstartedServer(handler)
	theirs.Config.ErrorLog = log.New(io.Discard, "", 0)
	theirs.Start()
	defer theirs.Close()
	var all [2][]reply
	for i, addr := range []string{serving(t, handler), theirs.Listener.Addr().String()} {
		p := dial(t, addr, "GET /first"+host+"\r\n"+wire+"GET /last"+host+"Connection: close\r\n\r\n")
		for got := (reply{}); got.Err == nil && !got.Closing; {
			got = p.next()
			all[i] = append(all[i], got)
		}
	}
	if !reflect.DeepEqual(all[0], all[1]) {
		t.Errorf("got  %.300v\nwant %.300v", all[0], all[1])
	}
}

func TestEveryRequestGetsTheReplyOfNetHTTP(t *testing.T) {
	requests := maps.Clone(plainRequests)
	maps.Copy(requests, otherRequests)
	delete(requests, "HEAD") // whose reply a peer cannot frame
	for name, wire := range requests {
		t.Run(name, func(t *testing.T) { wantSameAsNetHTTP(t, echo, wire) })
	}
}

func TestEveryHandlerGivesTheReplyOfNetHTTP(t *testing.T) {
	large := strings.Repeat("0123456789", 10_000)
	for name, handle := range map[string]func(http.ResponseWriter){
		"nothing":      func(http.ResponseWriter) {},
		"untyped text": func(w http.ResponseWriter) { fmt.Fprint(w, "<html>") },
		"two statuses": func(w http.ResponseWriter) { w.WriteHeader(http.StatusGone); w.WriteHeader(http.StatusOK) },
		"a late field": func(w http.ResponseWriter) { fmt.Fprint(w, "a"); w.Header().Set("Late", "1") },
		"two values":   func(w http.ResponseWriter) { w.Header()["Set-Cookie"] = []string{"b=1", "a=2"} },
		"line breaks": func(w http.ResponseWriter) {
			w.Header()["A"], w.Header()["B\r\nC"] = []string{"1\r\nSet-Cookie: 2\n\r3"}, []string{"4"}
		},
		"no content": func(w http.ResponseWriter) { w.WriteHeader(http.StatusNoContent); fmt.Fprint(w, "a") },
		"not modified": func(w http.ResponseWriter) {
			w.Header().Set("Content-Type", "text/plain")
			w.Header().Set("Content-Length", "7")
			w.WriteHeader(http.StatusNotModified)
		},
		"flushes": func(w http.ResponseWriter) {
			for _, part := range []string{"", "a", "", "b"} {
				fmt.Fprint(w, part)
				_ = http.NewResponseController(w).Flush()
			}
		},
		"a large body":      func(w http.ResponseWriter) { fmt.Fprint(w, "a"); fmt.Fprint(w, large) },
		"a large length":    func(w http.ResponseWriter) { w.Header().Set("Content-Length", "100000"); fmt.Fprint(w, large) },
		"under the length":  func(w http.ResponseWriter) { w.Header().Set("Content-Length", "3"); fmt.Fprint(w, "ab") },
		"over the length":   func(w http.ResponseWriter) { w.Header().Set("Content-Length", "1"); fmt.Fprint(w, "ab") },
		"closing":           func(w http.ResponseWriter) { w.Header().Set("Connection", "close") },
		"a panic":           func(w http.ResponseWriter) { fmt.Fprint(w, "a"); panic("broken") },
		"a panic in chunks": func(w http.ResponseWriter) { fmt.Fprint(w, "a"); w.(http.Flusher).Flush(); panic("broken") },
	} {
		t.Run(name, func(t *testing.T) {
			wantSameAsNetHTTP(t, func(w http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/a" {
					handle(w)
				} else {
					echo(w, r)
				}
			}, "POST /a"+host+"Content-Length: 6\r\n\r\nunread")
		})
	}
}
