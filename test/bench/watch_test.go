//go:build integration

package bench

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
	"golang.org/x/sync/errgroup"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const (
	watchers = 3000
	changes  = 30
)

// arrival is a watcher's news of a change.
type arrival struct {
	at   time.Time
	text []byte
}

// openAll opens watches, each on its own connection. Each gives next, which waits for news.
// They end with ctx.
func openAll(b *testing.B, count int, open func(i int) (next func() ([]byte, error))) <-chan arrival {
	arrivals := make(chan arrival, count)
	var opening errgroup.Group
	opening.SetLimit(connections)
	for i := range count {
		opening.Go(func() error {
			next := open(i)
			go func() {
				for text, err := next(); err == nil; text, err = next() {
					arrivals <- arrival{time.Now(), text}
				}
			}()
			return nil
		})
	}
	WantCode(b, opening.Wait(), "")
	return arrivals
}

// watchEvents returns once a stream of server-sent events has given its first.
func watchEvents(ctx context.Context, url, token, query string) func() ([]byte, error) {
	conn := Must(net.Dial("tcp", strings.TrimPrefix(url, "http://")))
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	Must(conn.Write(newRequest(token, "GET /v1/watch?"+query, "", "").wire))
	lines := bufio.NewReaderSize(conn, 2048)
	status := Must(lines.ReadString('\n'))
	if !strings.Contains(status, " 200 ") {
		panic(status)
	}
	next := func() (line []byte, err error) {
		for err == nil && !bytes.HasPrefix(line, []byte("data: ")) {
			line, err = lines.ReadBytes('\n')
		}
		return line, err
	}
	Must(next())
	return next
}

// fanOut times changes, from before each is sent until each watcher has it. It returns the
// medians of the changes' p50 and p99.
func fanOut(
	b *testing.B, name string, count int, arrivals <-chan arrival, change func(value string) (expect string),
) (p50, p99 time.Duration) {
	var p50s, p99s []time.Duration
	for i := range changes {
		runtime.GC()
		time.Sleep(100 * time.Millisecond)
		delays, began := make([]time.Duration, count), time.Now()
		expect := []byte(change(fmt.Sprint("value-", i)))
		for j := range delays {
			select {
			case a := <-arrivals:
				delays[j] = a.at.Sub(began)
				if !bytes.Contains(a.text, expect) {
					b.Fatalf("%s sent %s, which lacks %s", name, a.text, expect)
				}
			case <-time.After(time.Minute):
				b.Fatalf("%s reached only %d watchers", name, j)
			}
		}
		p50s, p99s = append(p50s, percentile(delays, 50)), append(p99s, percentile(delays, 99))
	}
	p50, p99 = percentile(p50s, 50), percentile(p99s, 50)
	round := func(d time.Duration) time.Duration { return d.Round(100 * time.Microsecond) }
	fmt.Printf("  %-24s p50 %v (%v to %v), p99 %v (%v to %v)\n", name, round(p50), round(p50s[0]), round(slices.Max(p50s)), round(p99),
		round(p99s[0]), round(slices.Max(p99s)))
	return p50, p99
}

func BenchmarkOneChangeToThousandsOfWatchers(b *testing.B) {
	s := Spawn(b, Build(b))
	s.Set("global", `{"db.pool":10,"feature":"off"}`)
	time.Sleep(3 * time.Second)
	fmt.Println(b.Name())
	idle, _ := printMemory("Keywell", s.Process)
	verdict(b, idle <= 60, "Keywell has %d MB when idle, target 60 or less", idle)

	ctx, end := context.WithCancel(b.Context())
	token := appsToken(s, api.RoleReader)
	arrivals := openAll(b, watchers, func(i int) func() ([]byte, error) {
		return watchEvents(ctx, s.URL, token, fmt.Sprint("serviceId=web&instanceId=web-", i))
	})
	change := func(value string) string {
		s.AsAdmin("POST /v1/bundles/global", `{"items":[{"key":"feature","value":"`+value+`"}]}`, "If-Match", "*")
		return value
	}
	p50, p99 := fanOut(b, "Keywell", watchers, arrivals, change)
	_, peak := memory(s.Process)
	verdict(b, peak <= 200, "Keywell had %d MB at its peak with the watchers, target 200 or less", peak)
	profile(b, s, "watchers", func() { fanOut(b, "Keywell, profiled", watchers, arrivals, change) })
	end()
	s.Stop()

	ctx, end = context.WithCancel(b.Context())
	url, process := startBare(b, "data: "+strings.Repeat("x", 190)+"\n\n")
	fanOut(b, "bare net/http", watchers, openAll(b, watchers, func(int) func() ([]byte, error) { return watchEvents(ctx, url, token, "") }),
		func(string) string {
			WantCode(b, Must(http.Get(url+"/change")).Body.Close(), "") //nolint:bodyclose // it is closed here
			return "xxx"
		})
	printMemory("bare net/http", process)
	end()
	process.Kill()

	theirP50, theirP99 := fanOutOfEtcd(b)
	wantDelay(b, "Keywell's p50", "etcd", p50, theirP50, 0.5)
	wantDelay(b, "Keywell's p99", "etcd", p99, theirP99, 2.0/3)
}

func fanOutOfEtcd(b *testing.B) (p50, p99 time.Duration) {
	peer := startEtcd(b)
	if peer == nil {
		return 0, 0
	}
	arrivals := openAll(b, watchers, func(int) func() ([]byte, error) {
		c := peer.client()
		b.Cleanup(func() { _ = c.Close() })
		events := c.Watch(b.Context(), "feature", etcd.WithCreatedNotify())
		<-events
		return func() ([]byte, error) {
			reply := <-events
			if len(reply.Events) == 1 {
				return reply.Events[0].Kv.Value, nil
			}
			return nil, net.ErrClosed
		}
	})
	writer := peer.client()
	defer writer.Close()
	defer printMemory("etcd", peer.process)
	return fanOut(b, "etcd", watchers, arrivals, func(value string) string {
		Must(writer.Put(b.Context(), "feature", value))
		return value
	})
}
