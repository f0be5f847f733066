//go:build integration

package watch_test

import (
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// A buffering proxy would hold these few bytes back for good.
func TestAWatchWorksBehindADefaultNginx(t *testing.T) {
	s := Start(t, func(s *server.Settings) { s.Heartbeat = time.Hour })
	proxied := Must(client.New(client.Settings{Addr: daemontest.Nginx(t, s.URL), Token: s.Settings.AdminToken}))
	w := open(t, proxied, api.Query{Env: "a", Tags: []string{"x", "y"}}, "")
	Must(proxied.MergeBundle(t.Context(), "env=a,tag=x,tag=y", api.WriteBundle{Items: []api.Item{{Key: "k", Value: []byte("1")}}},
		client.WriteOptions{}))
	w.next()
	WantJSON(t, w.data, `{"k":1}`)
	s.Stop()
	WantCode(t, w.end(), api.CodeUnavailable, "stopping")
}
