//go:build integration

package bench

import (
	"flag"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

var profiles = flag.String("profiles", "", "a directory for the server's profiles, which are taken after the measured rounds")

// profile repeats work while it takes the server's profiles, if they are wanted.
func profile(b *testing.B, s *Server, name string, work func()) {
	if *profiles == "" {
		return
	}
	taken := make(chan struct{})
	go func() {
		defer close(taken)
		for kind, route := range map[string]string{"cpu": "profile?seconds=4", "heap": "heap", "allocs": "allocs?seconds=4"} {
			reply := s.AsAdmin("GET /debug/pprof/"+route, "")
			err := os.WriteFile(filepath.Join(*profiles, name+"."+kind), []byte(reply.Body), 0o600)
			if err != nil || reply.Status != http.StatusOK {
				b.Errorf("the profile of %s: status %d, %v", name, reply.Status, err)
			}
		}
	}()
	for {
		select {
		case <-taken:
			return
		default:
			work()
		}
	}
}

func profileLoad(b *testing.B, s *Server, name string, c contender) {
	profile(b, s, name, func() { load(b, c, time.Second) })
}
