package servertest

import (
	"crypto/x509"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/spiffe/go-spiffe/v2/proto/spiffe/workload"
	"google.golang.org/grpc"
)

// WorkloadAPI gives whoever connects one SVID, as a SPIFFE agent does.
type WorkloadAPI struct {
	workload.UnimplementedSpiffeWorkloadAPIServer
	// Socket is its address, as unix:///PATH.
	Socket string

	mu       sync.Mutex
	svid     *workload.X509SVID
	outdated chan struct{}
}

// ServeWorkloadAPI serves an SVID and its authority until the test ends.
func ServeWorkloadAPI(t testing.TB, a *Authority, own Certificate) *WorkloadAPI {
	dir := Must(os.MkdirTemp("", "agent")) //nolint:usetesting // t.TempDir can be too long for a socket
	path := filepath.Join(dir, "api.sock")
	w := &WorkloadAPI{Socket: "unix://" + path, outdated: make(chan struct{})}
	w.Renew(a, own)
	server, listener := grpc.NewServer(), Must(net.Listen("unix", path))
	workload.RegisterSpiffeWorkloadAPIServer(server, w)
	go func() { _ = server.Serve(listener) }() // it ends with Stop
	t.Cleanup(func() {
		server.Stop()
		_ = os.RemoveAll(dir)
	})
	return w
}

// Renew sends another SVID and authority to all who are connected.
func (w *WorkloadAPI) Renew(a *Authority, own Certificate) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.svid = &workload.X509SVID{
		SpiffeId: own.Leaf.URIs[0].String(), X509Svid: own.Leaf.Raw, X509SvidKey: Must(x509.MarshalPKCS8PrivateKey(own.PrivateKey)),
		Bundle: a.Leaf.Raw,
	}
	close(w.outdated)
	w.outdated = make(chan struct{})
}

// FetchX509SVID is the Workload API's method of that name.
func (w *WorkloadAPI) FetchX509SVID(_ *workload.X509SVIDRequest, stream workload.SpiffeWorkloadAPI_FetchX509SVIDServer) error {
	for {
		w.mu.Lock()
		svid, outdated := w.svid, w.outdated
		w.mu.Unlock()
		if err := stream.Send(&workload.X509SVIDResponse{Svids: []*workload.X509SVID{svid}}); err != nil {
			return err
		}
		select {
		case <-outdated:
		case <-stream.Context().Done():
			return nil
		}
	}
}
