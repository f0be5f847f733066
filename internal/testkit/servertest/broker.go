package servertest

import (
	"io"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
)

// AllowLoopback lets a node's broker call the servers that a test starts.
func AllowLoopback(s *server.Settings) { s.Broker.AllowNetworks = []string{"127.0.0.0/8"} }

// Broker is a broker that runs alone until its test ends.
type Broker struct {
	URL      string
	Settings server.Settings

	of          *Server
	addr, token string
	stop        func()
}

// StartBroker starts a broker that reaches s at an address, with a token. It is in
// a process of its own if s is, and then takes no settings but Redis.
func (s *Server) StartBroker(addr, token string, adjust ...func(*server.Settings)) *Broker {
	s.t.Helper()
	b := &Broker{of: s, addr: addr, token: token, stop: func() {}, Settings: server.Settings{
		DataDir: s.t.TempDir(), Listen: daemontest.FreeAddr(s.t), MetricsListen: daemontest.FreeAddr(s.t),
		Logger: slog.New(slog.NewTextHandler(s.t.Output(), nil)),
	}}
	for _, fn := range append(adjust, AllowLoopback) {
		fn(&b.Settings)
	}
	b.Restart()
	s.t.Cleanup(b.Stop)
	Eventually(s.t, "the broker has a session", func() bool { return b.get(b.URL+"/readyz") != "" })
	return b
}

// Stop stops the broker gracefully, if it runs.
func (b *Broker) Stop() {
	b.of.http.CloseIdleConnections()
	b.stop()
	b.stop = func() {}
}

// Restart starts the broker again, on the same data and the same addresses.
func (b *Broker) Restart() {
	s := b.of
	s.t.Helper()
	b.Stop()
	if s.binary == "" {
		running, err := server.StartBroker(s.t.Context(), b.Settings,
			Must(client.New(client.Settings{Addr: b.addr, Token: b.token, HTTPClient: s.http})))
		s.check(err)
		b.URL, b.stop = running.URL(), s.stopper(running, b.Settings)
		return
	}
	file := filepath.Join(s.t.TempDir(), "broker.yaml")
	s.check(os.WriteFile(file, []byte("broker: {allowNetworks: [127.0.0.0/8]}"), 0o600))
	cmd := exec.Command(s.binary, "broker", "--config", file, "--data", b.Settings.DataDir, "--listen", b.Settings.Listen,
		"--metrics-listen", b.Settings.MetricsListen, "--redis", b.Settings.Redis)
	cmd.Env = append(Environ(s.t), "KEYWELL_ADDR="+b.addr, "KEYWELL_TOKEN="+b.token)
	process := daemontest.Start(s.t, cmd)
	process.Await(s.t, func() bool { return serving.MatchString(process.Output()) })
	b.URL, b.stop = serving.FindStringSubmatch(process.Output())[1], func() { process.Stop(syscall.SIGTERM) }
}

// Client returns a client of the broker.
func (b *Broker) Client(token string) *client.Client {
	return Must(client.New(client.Settings{Addr: b.URL, Token: token, HTTPClient: b.of.http}))
}

// get returns the body of a 200, and otherwise "".
func (b *Broker) get(url string) string {
	reply, err := b.of.http.Get(url)
	b.of.check(err)
	defer reply.Body.Close()
	if body := Must(io.ReadAll(reply.Body)); reply.StatusCode == http.StatusOK {
		return string(body)
	}
	return ""
}

// Metric returns a series of the broker's /metrics.
func (b *Broker) Metric(series string) float64 {
	b.of.t.Helper()
	return b.of.series(b.get("http://"+b.Settings.MetricsListen+"/metrics"), series)
}
