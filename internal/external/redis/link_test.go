//go:build integration

package redis_test

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	redigo "github.com/gomodule/redigo/redis"

	"github.com/keywell-project/keywell/internal/external/redis"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for end := time.Now().Add(time.Minute); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatal("waited in vain until " + what)
		}
	}
}

func writeFile(t *testing.T, content []byte) string {
	name := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(name, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func freeAddr(t *testing.T) (addr, port string) {
	addr = daemontest.FreeAddr(t)
	_, port, _ = net.SplitHostPort(addr)
	return addr, port
}

type server struct {
	addr, port string
	conn       redigo.Conn
}

// start runs a Redis with more lines in its configuration file.
func start(t *testing.T, config string, args ...string) server {
	addr, port := freeAddr(t)
	file := writeFile(t, fmt.Appendf(nil, "bind 127.0.0.1\nport %s\ndir %q\n%s\n", port, t.TempDir(), config))
	daemontest.Start(t, exec.Command(daemontest.Find(t, "redis-server"), append([]string{file}, args...)...)).AwaitPort(t, addr)
	conn := must(redigo.Dial("tcp", addr))
	t.Cleanup(func() { _ = conn.Close() })
	return server{addr, port, conn}
}

func (s server) keys() int { return must(redigo.Int(s.conn.Do("DBSIZE"))) }

func (s server) says(want, command string, args ...any) bool {
	return strings.Contains(fmt.Sprintf("%s", must(s.conn.Do(command, args...))), want)
}

func newLink(url string) *redis.Link { return must(redis.New(url, slog.New(slog.DiscardHandler))) }

// run keeps a link up until the test ends, and counts its wake-ups.
func run(t *testing.T, url string) (*redis.Link, *atomic.Int64) {
	link, wakes := newLink(url), new(atomic.Int64)
	var running sync.WaitGroup
	running.Go(func() { link.Run(t.Context(), func() { wakes.Add(1) }) })
	t.Cleanup(running.Wait)
	eventually(t, "the link is up", link.Connected)
	return link, wakes
}

// exercise uses all that a link does, and leaves 19 keys.
func exercise(t *testing.T, link *redis.Link, wakes *atomic.Int64) {
	t.Helper()
	if err := link.Check(t.Context()); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the entries are there", func() bool {
		found := 0
		for i := range 20 {
			key := fmt.Sprint("key", i)
			if string(link.Get(t.Context(), key)) == "\x00\r\n"+key {
				found++
			} else {
				link.Set(key, []byte("\x00\r\n"+key))
			}
		}
		return found == 20
	})
	before := wakes.Load()
	eventually(t, "an entry is gone and a wake-up has come", func() bool {
		link.Delete("key0")
		link.Nudge()
		return link.Get(t.Context(), "key0") == nil && link.Get(t.Context(), "key1") != nil && wakes.Load() > before
	})
	eventually(t, "notices are taken", func() bool { return link.Publish(t.Context(), "notices", "a", "b") == nil })
}

func TestEachFormOfURLConnects(t *testing.T) {
	// httptest's certificate is for 127.0.0.1 and example.com.
	issuer := httptest.NewTLSServer(nil)
	issuer.Close()
	cert := writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issuer.Certificate().Raw}))
	key := must(x509.MarshalPKCS8PrivateKey(issuer.TLS.Certificates[0].PrivateKey))
	t.Setenv("SSL_CERT_FILE", cert)
	secure, securePort := freeAddr(t)
	socket := filepath.Join(t.TempDir(), "s")
	s := start(t, fmt.Sprintf(`requirepass p@ss
		user alice on >hers ~* &* +@all -cluster
		user bob on nopass ~* &* +@all
		user deaf on >his ~* resetchannels +@all
		unixsocket %q
		tls-port %s
		tls-auth-clients no
		tls-cert-file %q
		tls-key-file %q`, socket, securePort, cert, writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))))
	must(s.conn.Do("AUTH", "p@ss"))
	for database, url := range []string{
		"redis://:p%40ss@" + s.addr,
		"redis://alice:hers@" + s.addr + "/1?client_name=keywell-node",
		"valkey://bob@" + s.addr + "?db=2",
		"rediss://:p%40ss@" + secure + "/3",
		"valkeys://:p%40ss@localhost:" + securePort + "/4?skip_verify",
		"unix://:p%40ss@" + socket + "?db=5",
	} {
		link, wakes := run(t, url)
		exercise(t, link, wakes)
		must(s.conn.Do("SELECT", database))
		if got := s.keys(); got != 19 {
			t.Errorf("%s left %d keys in database %d", url, got, database)
		}
	}
	if !s.says("name=keywell-node", "CLIENT", "LIST") {
		t.Error("no connection has the URL's client_name")
	}
	for url, want := range map[string]string{
		"redis://" + s.addr:                        "NOAUTH",
		"redis://:wrong@" + s.addr:                 "WRONGPASS",
		"redis://deaf:his@" + s.addr:               "NOPERM",
		"rediss://:p%40ss@localhost:" + securePort: "certificate",
	} {
		if err := newLink(url).Check(t.Context()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %s", url, err, want)
		}
	}
}

func TestALinkNoticesSilenceAndConnectsAgain(t *testing.T) {
	wire := daemontest.NewWire(t, daemontest.Redis(t))
	link, wakes := run(t, "redis://"+wire.Addr)
	for _, fail := range []func(){wire.Cut, wire.Stall} {
		fail()
		eventually(t, "the idle link is down", func() bool { return !link.Connected() })
		wire.Mend()
		exercise(t, link, wakes)
	}
	wire.Stall()
	began := time.Now()
	if got := link.Get(t.Context(), "key1"); got != nil || time.Since(began) > time.Second {
		t.Errorf("a stalled Redis gave %q after %v", got, time.Since(began))
	}
}

func TestARefusalLeavesTheLinkUp(t *testing.T) {
	s := start(t, "user default on nopass ~* resetchannels &keywell.wake +@all")
	link, _ := run(t, "redis://"+s.addr)
	for range 2 {
		if err := link.Publish(t.Context(), "notices", "a", "b"); err == nil || !strings.Contains(err.Error(), "NOPERM") {
			t.Errorf("got %v", err)
		}
	}
	if err := link.Publish(t.Context(), "keywell.wake", ""); err != nil {
		t.Error(err)
	}
}

func TestAClusterIsFoundFromOneNode(t *testing.T) {
	_, busA := freeAddr(t)
	_, busB := freeAddr(t)
	a, b := start(t, "cluster-enabled yes\ncluster-port "+busA), start(t, "cluster-enabled yes\ncluster-port "+busB)
	must(a.conn.Do("CLUSTER", "ADDSLOTSRANGE", 0, 8191))
	must(b.conn.Do("CLUSTER", "ADDSLOTSRANGE", 8192, 16383))
	must(a.conn.Do("CLUSTER", "MEET", "127.0.0.1", b.port, busB))
	eventually(t, "the cluster is whole", func() bool {
		return a.says("cluster_state:ok", "CLUSTER", "INFO") && b.says("cluster_state:ok", "CLUSTER", "INFO")
	})
	link, wakes := run(t, "redis://"+daemontest.FreeAddr(t)+"?addr="+a.addr)
	exercise(t, link, wakes)
	if a.keys() == 0 || b.keys() == 0 || a.keys()+b.keys() != 19 {
		t.Errorf("the nodes have %d and %d keys", a.keys(), b.keys())
	}
}

func TestALinkFollowsASentinelsFailover(t *testing.T) {
	old := start(t, "repl-diskless-sync-delay 0")
	next := start(t, "replicaof 127.0.0.1 "+old.port)
	eventually(t, "the replica follows", func() bool { return old.says("state=online", "INFO", "replication") })
	sentinel := start(t, "sentinel monitor cache 127.0.0.1 "+old.port+" 1", "--sentinel")
	link, wakes := run(t, "redis://"+sentinel.addr+"?master_set=cache")
	exercise(t, link, wakes)
	eventually(t, "the sentinel fails over", func() bool {
		_, err := sentinel.conn.Do("SENTINEL", "FAILOVER", "cache")
		return err == nil
	})
	// The sentinel closes the connections to a server that it promotes.
	ask := func(command string, args ...any) string {
		conn := must(redigo.Dial("tcp", next.addr))
		defer conn.Close()
		reply, _ := redigo.String(conn.Do(command, args...))
		return reply
	}
	eventually(t, "the replica is promoted", func() bool { return strings.Contains(ask("INFO", "replication"), "role:master") })
	eventually(t, "the link writes to it", func() bool {
		link.Set("after", []byte("failover"))
		return ask("GET", "after") == "failover"
	})
	err := newLink("redis://" + sentinel.addr + "?master_set=other").Check(t.Context())
	if err == nil || !strings.Contains(err.Error(), "no primary named other") {
		t.Errorf("an unknown primary gave %v", err)
	}
}
