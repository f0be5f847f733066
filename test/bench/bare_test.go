//go:build integration

package bench

import (
	"io"
	"log"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
)

// TestMain doubles as the bare server, which needs a process of its own.
func TestMain(m *testing.M) {
	addr, reply := os.Getenv("BARE_ADDR"), []byte(os.Getenv("BARE_REPLY"))
	if addr == "" {
		m.Run()
		return
	}
	var changed atomic.Pointer[chan struct{}]
	changed.Store(new(make(chan struct{})))
	length := strconv.Itoa(len(reply))
	log.Fatal(http.ListenAndServe(addr, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/v1/watch":
			for next, err := *changed.Load(), error(nil); err == nil; next = *changed.Load() {
				_, _ = w.Write(reply)
				err = http.NewResponseController(w).Flush()
				<-next
			}
		case "/change":
			close(*changed.Swap(new(make(chan struct{}))))
		default:
			_, _ = io.Copy(io.Discard, r.Body)
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("Content-Length", length)
			_, _ = w.Write(reply)
		}
	})))
}

// startBare starts a net/http server that does nothing but send reply: at once, or to its
// watchers at each /change. It is the limit for any server written on net/http.
func startBare(b *testing.B, reply string) (url string, process *daemontest.Process) {
	addr := daemontest.FreeAddr(b)
	cmd := exec.Command(os.Args[0])
	cmd.Env = append(os.Environ(), "BARE_ADDR="+addr, "BARE_REPLY="+reply)
	process = daemontest.Start(b, cmd)
	process.AwaitPort(b, addr)
	return "http://" + addr, process
}

func bare(b *testing.B, reply string, requests []request) contender {
	url, _ := startBare(b, reply)
	same := make([]request, len(requests))
	for i, req := range requests {
		same[i] = request{wire: req.wire, expect: []byte(reply[:8])}
	}
	return overHTTP("bare net/http", url, same)
}
