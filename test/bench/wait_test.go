//go:build integration

package bench

import (
	"fmt"
	"net/http"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// BenchmarkWaitForThousandsOfConsumers times the whole command, from its start to its exit.
func BenchmarkWaitForThousandsOfConsumers(b *testing.B) {
	const consumers = 3000
	binary := Build(b)
	s := Spawn(b, binary)
	s.Put("db", `{"password":"0"}`)
	s.Set("global", `{"db.pool":0,"db.password":"kvref://self/db"}`)
	token := s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleReader, Paths: []string{"db"}}}).Text
	var starting errgroup.Group
	starting.SetLimit(connections)
	for i := range consumers {
		starting.Go(func() error {
			// Each has connections of its own, as a process would.
			c := Must(client.New(client.Settings{Addr: s.URL, Token: token, HTTPClient: ownConnections()}))
			live, err := c.Live(b.Context(), api.Query{Service: "web", Instance: fmt.Sprint("web-", i)},
				client.LiveOptions{OnStatus: func(client.Status) {}})
			if err == nil {
				b.Cleanup(live.Close)
			}
			return err
		})
	}
	WantCode(b, starting.Wait(), "")
	Eventually(b, "all are there", func() bool {
		return Must(s.Admin.Delivery(b.Context(), s.Revision()-1, time.Second)).Applied == consumers
	})

	fmt.Println(b.Name())
	value := 0
	for _, command := range []string{"config set --scope global db.pool=", "secret put db password="} {
		var all []time.Duration
		run := func() {
			value++
			// One process stands in for 3,000, whose collections would not stop each other.
			runtime.GC()
			time.Sleep(500 * time.Millisecond)
			cmd := exec.Command(binary, append(strings.Fields(fmt.Sprint(command, value)), "--wait", "1m")...)
			cmd.Env = append(Environ(b), "KEYWELL_ADDR="+s.URL, "KEYWELL_TOKEN="+s.Settings.AdminToken)
			began := time.Now()
			if output, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(output), "3,000 of 3,000 applied") {
				b.Fatalf("%v: %s", err, output)
			}
			all = append(all, time.Since(began).Round(time.Millisecond))
		}
		for range 10 {
			run()
		}
		fmt.Printf("  %-36s median %v (%v to %v)\n", command, percentile(all, 50), slices.Min(all), slices.Max(all))
		verdict(b, slices.Max(all) < time.Second, "each under 1 s")
		profile(b, s, "wait-"+strings.Fields(command)[0], run)
	}
}

func ownConnections() *http.Client { return &http.Client{Transport: new(http.Transport)} }
