//go:build integration

package e2e_test

import (
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// ready is a balancer's health check.
func ready(url string) bool {
	reply, err := http.Get(url + "/readyz")
	return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK
}

// The readers go where /readyz last said yes, and never try again.
func TestARollingRestartFailsNoRead(t *testing.T) {
	first := Spawn(t, Build(t), On(daemontest.Postgres(t).URL), func(s *server.Settings) { s.Drain = 2 * time.Second })
	nodes := []*Server{first, first.Join()}
	first.Put("db", `{"v":1}`)
	revision := first.Set("global", `{"p":"kvref://self/db"}`).Revision

	var stopped atomic.Bool
	var reads [2]atomic.Int64
	var readers sync.WaitGroup
	for reader := range 4 {
		url := nodes[reader%2].URL
		c := Must(client.New(client.Settings{Addr: url, Token: first.Settings.AdminToken}))
		readers.Go(func() {
			for ; !stopped.Load(); time.Sleep(time.Millisecond) {
				for i, healthy := 0, ready(url); healthy && i < 20; i++ {
					_, getErr := c.GetSecret(t.Context(), api.SecretVersion{Path: "db"})
					_, resolveErr := c.Resolve(t.Context(), api.Query{}, client.ResolveOptions{Secrets: true, MinRevision: revision})
					reads[reader%2].Add(1)
					if getErr != nil || resolveErr != nil {
						t.Errorf("a read failed: %v, %v", getErr, resolveErr)
					}
				}
			}
		})
	}
	defer readers.Wait()
	defer stopped.Store(true)
	for i, node := range nodes {
		served := func(i int) {
			goal := reads[i].Load() + 100
			Eventually(t, "the node serves reads", func() bool { return reads[i].Load() >= goal })
		}
		served(i)
		stopping := node.Process
		node.Stop()
		served(1 - i)
		node.Restart()
		served(i)
		if strings.Contains(stopping.Output(), "ERROR") {
			t.Error(stopping.Output())
		}
	}
}
