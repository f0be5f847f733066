//go:build integration

package e2e_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/external/publish"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/sink"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

var seed = flag.Uint64("seed", 1, "picks the faults, their order and their targets")

// cluster is three nodes and all that they depend on.
type cluster struct {
	t               *testing.T
	nodes           []*Server
	db              *daemontest.PostgresServer
	nats            *daemontest.NATSServer
	hook            *Hook
	toRedis, toHook *daemontest.Wire
	history         casHistory
}

func startCluster(t *testing.T) *cluster {
	c := &cluster{
		t: t, db: daemontest.Postgres(t), nats: daemontest.NATS(t), hook: NewHook(t, "hook"),
		toRedis: daemontest.NewWire(t, daemontest.Redis(t)),
	}
	c.nats.CreateStream(t, jetstream.StreamConfig{Name: "events", Subjects: []string{"events.>"}})
	c.toHook = daemontest.NewWire(t, Must(url.Parse(c.hook.URL)).Host)
	c.hook.URL = "http://" + c.toHook.Addr
	first := Spawn(t, Build(t), On(c.db.URL), c.hook.Add, func(s *server.Settings) {
		s.Redis = "redis://" + c.toRedis.Addr
		s.Sinks = append(s.Sinks, sink.Settings{Name: "nats", Settings: publish.Settings{Type: "nats", URL: c.nats.URL, Subject: "events"}})
	})
	c.nodes = []*Server{first, first.Join(), first.Join()}
	return c
}

// progress returns once the writers have got further.
func (c *cluster) progress() {
	c.t.Helper()
	goal := c.history.acknowledged.Load() + 30
	Eventually(c.t, "more writes are acknowledged", func() bool { return c.history.acknowledged.Load() >= goal })
}

func (c *cluster) awaitOutage(node *Server) {
	c.t.Helper()
	Eventually(c.t, "the node is read-only", func() bool { return node.Metric("keywell_read_only") == 1 })
}

// hookNode returns the index of the node that delivers to the webhook, or -1.
func (c *cluster) hookNode(asking *Server) int {
	list, _ := asking.Admin.ListSinks(c.t.Context())
	return slices.IndexFunc(c.nodes, func(node *Server) bool {
		name := strings.TrimSpace(string(Must(os.ReadFile(filepath.Join(node.Settings.DataDir, "node")))))
		return slices.ContainsFunc(list.Sinks, func(s api.Sink) bool { return s.Name == "hook" && s.Node == name })
	})
}

type fault struct {
	name string
	// run breaks something, and mends it.
	run func(node *Server)
}

func (c *cluster) faults() []fault {
	during := func(fail, mend func()) func(*Server) {
		return func(*Server) { fail(); c.progress(); mend() }
	}
	return []fault{
		{"kill a node", func(node *Server) { during(node.Kill, node.Restart)(node) }},
		{"crash PostgreSQL", func(*Server) { c.db.Crash(); c.db.Start() }},
		{"stop PostgreSQL, and kill a node meanwhile", func(node *Server) {
			c.db.Stop()
			c.awaitOutage(node)
			node.Kill()
			node.Restart()
			c.db.Start()
		}},
		{"cut Redis", during(c.toRedis.Cut, c.toRedis.Mend)},
		{"stall Redis", during(c.toRedis.Stall, c.toRedis.Mend)},
		{"cut the webhook", during(c.toHook.Cut, c.toHook.Mend)},
		{"kill NATS", during(c.nats.Stop, func() { c.nats.Start(c.t) })},
	}
}

// killHookNode keeps the webhook's node dead until its lease has run out.
func (c *cluster) killHookNode() {
	var dead int
	Eventually(c.t, "a node delivers to the webhook", func() bool { dead = c.hookNode(c.nodes[0]); return dead >= 0 })
	c.nodes[dead].Kill()
	Eventually(c.t, "another node takes over", func() bool { return !slices.Contains([]int{-1, dead}, c.hookNode(c.nodes[(dead+1)%3])) })
	c.nodes[dead].Restart()
}

// write has each writer go to any node, until stop is called.
func (c *cluster) write(paths []string) (stop func()) {
	var stopped atomic.Bool
	var writers sync.WaitGroup
	for writer := range uint64(6) {
		random, versions := rand.New(rand.NewPCG(*seed, writer+1)), map[string]int{}
		writers.Go(func() {
			for ; !stopped.Load(); time.Sleep(time.Duration(random.IntN(20)) * time.Millisecond) {
				node, path := c.nodes[random.IntN(3)].Admin, paths[random.IntN(len(paths))]
				for range 3 {
					if versions[path] < maxVersions {
						versions[path] = c.history.put(c.t.Context(), node, path, versions[path])
					}
				}
				item := api.Item{Key: fmt.Sprint("writer", writer), Value: fmt.Append(nil, random.Int())}
				_, _ = node.MergeBundle(c.t.Context(), "global", api.WriteBundle{Items: []api.Item{item}}, client.WriteOptions{})
			}
		})
	}
	return sync.OnceFunc(func() { stopped.Store(true); writers.Wait() })
}

// checkSink wants every event of the log, each first seen in the log's order.
func (c *cluster) checkSink(name string, log []client.LoggedEvent, delivered func() []api.Event) {
	c.t.Helper()
	Eventually(c.t, name+" has the last event", func() bool {
		return slices.ContainsFunc(delivered(), func(e api.Event) bool { return e.ID == log[len(log)-1].ID })
	})
	all, seen := delivered(), map[string]bool{}
	for _, event := range all {
		if next := len(seen); !seen[event.ID] && next < len(log) {
			seen[event.ID] = true
			if event.ID != log[next].ID {
				c.t.Fatalf("%s got %s where %s was due", name, event.ID, log[next].ID)
			}
		}
	}
	c.t.Logf("%s: %d events in %d deliveries", name, len(seen), len(all))
}

func TestThreeNodesKeepEveryPromiseThroughFaults(t *testing.T) {
	c, random := startCluster(t), rand.New(rand.NewPCG(*seed, 0))
	var paths []string
	for i := range 12 {
		paths = append(paths, fmt.Sprint("key", i))
		c.history.put(t.Context(), c.nodes[0].Admin, paths[i], 0)
		c.nodes[0].Set("global", fmt.Sprintf(`{"key%d":"kvref://self/key%[1]d"}`, i))
	}
	var lives []*client.Live
	for _, node := range c.nodes {
		lives = append(lives, node.Live(api.Query{}))
	}
	stop := c.write(paths)
	defer stop()
	plan := append(slices.Repeat(c.faults(), 3), fault{"kill the webhook's node", func(*Server) { c.killHookNode() }})
	random.Shuffle(len(plan), reflect.Swapper(plan))
	for _, fault := range plan {
		t.Log(fault.name)
		c.progress()
		fault.run(c.nodes[random.IntN(3)])
	}
	c.progress()
	stop()

	reference := c.nodes[0]
	var last int64
	for _, node := range c.nodes {
		Eventually(t, "the node has recovered", func() bool { return node.Metric("keywell_read_only") == 0 })
		last = node.Set("global", `{"last":"`+node.URL+`"}`).Revision
	}
	want := Must(reference.Admin.Resolve(t.Context(), api.Query{}, client.ResolveOptions{Secrets: true, MinRevision: last}))
	c.history.check(t, reference.Admin, paths)
	for _, live := range lives {
		Eventually(t, "the watcher has the server's ETag", func() bool { return live.Snapshot().ETag() == want.ETag })
		got := map[string]json.RawMessage{}
		for _, key := range live.Snapshot().Keys() {
			got[key] = Must(client.Get[json.RawMessage](live.Snapshot(), key))
		}
		WantJSON(t, got, string(Must(json.Marshal(want.Data))))
	}

	log := Must(reference.Events(reference.Admin, api.EventQuery{After: "1"}))
	for i, event := range log[1:] {
		if step := event.Revision - log[i].Revision; step != 0 && step != 1 {
			t.Fatalf("revision %d follows %d", event.Revision, log[i].Revision)
		}
	}
	c.checkSink("the webhook", log, func() (events []api.Event) {
		for _, d := range c.hook.Taken() {
			events = append(events, d.Event)
		}
		return events
	})
	c.checkSink("NATS", log, func() []api.Event {
		messages := c.nats.Messages(t, "events")
		events := make([]api.Event, len(messages))
		for i, m := range messages {
			WantCode(t, json.Unmarshal(m.Data, &events[i]), "")
		}
		return events
	})
}
