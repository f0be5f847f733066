//go:build integration || compat

package daemontest

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// NATSServer is a nats-server with JetStream.
type NATSServer struct {
	// Addr is host:port, and URL is the same with nats:// in front.
	Addr, URL string

	program, settings string
	process           *Process
}

// NATS starts a server. The lines are added to its configuration file.
func NATS(t testing.TB, lines ...string) *NATSServer {
	t.Helper()
	program, dir, addr := Find(t, "nats-server"), t.TempDir(), FreeAddr(t)
	s := &NATSServer{Addr: addr, URL: "nats://" + addr, program: program, settings: filepath.Join(dir, "nats.conf")}
	text := fmt.Appendf(nil, "listen: %q\njetstream { store_dir: %q }\n%s\n", addr, dir, strings.Join(lines, "\n"))
	check(t, os.WriteFile(s.settings, text, 0o600))
	s.Start(t)
	return s
}

// Stop kills the server.
func (s *NATSServer) Stop() { s.process.Kill() }

// Start starts a stopped server on the same port and data, until t ends.
func (s *NATSServer) Start(t testing.TB) {
	t.Helper()
	s.process = Start(t, exec.Command(s.program, "--config", s.settings))
	s.process.Await(t, func() bool { return strings.Contains(s.process.Output(), "Server is ready") })
}

// CreateStream makes a stream. The options are for a server that needs a login.
func (s *NATSServer) CreateStream(t testing.TB, config jetstream.StreamConfig, options ...nats.Option) {
	t.Helper()
	client := s.connect(t, options)
	defer client.Conn().Close()
	_, err := client.CreateStream(t.Context(), config)
	check(t, err)
}

// Messages returns what a stream holds now, in order.
func (s *NATSServer) Messages(t testing.TB, name string, options ...nats.Option) []*jetstream.RawStreamMsg {
	t.Helper()
	client := s.connect(t, options)
	defer client.Conn().Close()
	stream, err := client.Stream(t.Context(), name)
	check(t, err)
	state := stream.CachedInfo().State
	messages := make([]*jetstream.RawStreamMsg, state.Msgs)
	for i := range state.Msgs {
		messages[i], err = stream.GetMsg(t.Context(), state.FirstSeq+i)
		check(t, err)
	}
	return messages
}

func (s *NATSServer) connect(t testing.TB, options []nats.Option) jetstream.JetStream {
	t.Helper()
	conn, err := nats.Connect(s.URL, append(options, nats.Timeout(patience))...)
	check(t, err)
	client, err := jetstream.New(conn, jetstream.WithDefaultTimeout(patience))
	check(t, err)
	return client
}
