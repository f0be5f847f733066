//go:build integration

package bench

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// grown is a server with 100,000 secrets, 10,000 bundles and 1,000 watchers times a factor.
type grown struct {
	*Server
	name, token string
	factor      int
}

// grow gives each tenant ten bundles, as it has ten services.
func grow(b *testing.B, binary, name string, factor int) grown {
	g := grown{Server: Spawn(b, binary), name: name, factor: factor}
	g.token = appsToken(g.Server, api.RoleReader)
	putSecrets(b, g.Server, 0, 100_000*factor)
	var creating errgroup.Group
	creating.SetLimit(connections)
	var bundles []api.BundleChange
	for i := range 1000 * factor {
		creating.Go(func() error {
			return Refusal(g.Admin.CreateTenant(b.Context(), api.CreateTenant{ID: fmt.Sprint("t", i)}))
		})
		for service := range 10 {
			bundles = append(bundles, api.BundleChange{
				Scope: fmt.Sprintf("tenant=t%d,service=s%d", i, service), Items: tenItems("app", fmt.Sprint("of t", i)),
			})
		}
	}
	WantCode(b, creating.Wait(), "")
	for batch := range slices.Chunk(bundles, 1000) {
		Must(g.Admin.Apply(b.Context(), api.ChangeSet{Bundles: batch}))
	}
	return g
}

// restart times the way from a new process to its first correct resolve.
func (g grown) restart(b *testing.B) time.Duration {
	g.Stop()
	began := time.Now()
	g.Restart()
	if reply := g.Send(g.token, "GET /v1/resolve?tenantId=t7&serviceId=s7", ""); !strings.Contains(reply.Body, `"of t7"`) {
		b.Fatalf("got %s", reply.Body)
	}
	return time.Since(began).Round(time.Millisecond)
}

// cacheFile brings the database into the system's cache.
func (g grown) cacheFile(b *testing.B) {
	file := Must(os.Open(filepath.Join(g.Settings.DataDir, "keywell.db")))
	defer file.Close()
	WantCode(b, Refusal(io.Copy(io.Discard, file)), "")
}

func (g grown) change(tenant int, value string) int {
	return g.AsAdmin(fmt.Sprintf("POST /v1/bundles/tenant=t%d,service=s0", tenant), `{"items":[{"key":"changing","value":"`+value+`"}]}`,
		"If-Match", "*").Status
}

// changing is a load during which the server also gets 1,000 changes a minute, times its factor.
func (g grown) changing(b *testing.B, c contender, arrivals <-chan arrival) contender {
	return contender{c.name, func(i int) (func() error, func()) {
		ask, hangUp := c.connect(i)
		if i > 0 {
			return ask, hangUp
		}
		ctx, stop := context.WithCancel(b.Context())
		var writing errgroup.Group
		writing.Go(func() error {
			for tick := time.Tick(time.Minute / time.Duration(1000*g.factor)); ctx.Err() == nil; <-tick {
				writing.Go(func() error {
					status := g.change(rand.N(1000*g.factor), fmt.Sprint(rand.Int()))
					if status != http.StatusOK {
						return fmt.Errorf("a change got %d", status)
					}
					return nil
				})
				for len(arrivals) > 0 {
					<-arrivals
				}
			}
			return nil
		})
		return ask, func() {
			stop()
			hangUp()
			if err := writing.Wait(); err != nil {
				b.Error(err)
			}
		}
	}}
}

func BenchmarkGrowth(b *testing.B) {
	binary := Build(b)
	sizes := []grown{grow(b, binary, "usual", 1), grow(b, binary, "ten times", 10)}
	fmt.Println(b.Name())
	var hot, spread []contender
	var started, written [2]time.Duration
	for i, g := range sizes {
		started[i] = g.restart(b)
		fmt.Printf("  %-24s first resolve after %v\n", g.name, started[i])
		arrivals := openAll(b, 1000*g.factor, func(i int) func() ([]byte, error) {
			return watchEvents(b.Context(), g.URL, g.token, fmt.Sprintf("tenantId=t%d&serviceId=s0&instanceId=i%[1]d", i))
		})
		written[i], _ = fanOut(b, g.name+", one watcher", 1, arrivals, func(value string) string {
			g.change(7, value)
			return value
		})
		hot = append(hot, g.changing(b, overHTTP(g.name+", hot", g.URL, each(func(i int) request { return readOf(g.token, i) })), arrivals))
		spread = append(spread, g.changing(b, generated(g.name+", spread", g.URL, func(int) func() request {
			return func() request { return readOf(g.token, rand.N(100_000*g.factor)) }
		}), arrivals))
	}
	openBao, before := startOpenBao(b).contender(vaultReads), readFromDisk(sizes[1].Process)
	r := measure(b, hot[0], hot[1], spread[0], spread[1], openBao)
	fmt.Printf("  ten times read %d MB from the disk meanwhile\n", readFromDisk(sizes[1].Process)-before)
	wantRate(b, r[1], r[0], 0.8)
	wantRate(b, r[3], r[4], 5)
	wantDelay(b, "the way of a write to its one watcher", "the usual size", written[1], written[0], 1.25)
	verdict(b, started[1] < 2*time.Second, "the first resolve comes after %v, target under 2 s", started[1])
	printMemory(sizes[0].name, sizes[0].Process)
	_, peak := memory(sizes[1].Process)
	verdict(b, peak < 600, "ten times had %d MB at its peak, target under 600", peak)

	// A host may take idle pages from the system's cache, however much memory is free.
	sizes[1].cacheFile(b)
	spread[1].name += ", cached"
	r = measure(b, spread[1], openBao)
	wantRate(b, r[0], r[1], 0)
	profileLoad(b, sizes[1].Server, "grown-spread", spread[1])
	profileLoad(b, sizes[1].Server, "grown-hot", hot[1])
}
