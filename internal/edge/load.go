package edge

import (
	"net/http"
	"sync/atomic"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/syntax"
)

const (
	// maxLoad is what a node works on at once. That many writes take a fraction of a second.
	maxLoad = 1024
	// A request counts once more for each bodyUnit of its body, which bounds their memory too.
	bodyUnit = 128 << 10
)

// errOverloaded comes at once, so that a client can go to another node.
var errOverloaded = api.Errorf(api.CodeUnavailable, "this node is at its limit of %d requests at once: try again shortly", maxLoad)

// load is the weight of a node's requests that are under way.
type load struct{ atomic.Int64 }

// admit counts a request until it ends, or turns out to be one that lasts. Only a caller who
// is known can take a place.
func admit(w http.ResponseWriter, r *http.Request) error {
	observed, ok := w.(*reply)
	if !ok || observed.seen.Kind.Lasts() {
		return nil
	}
	size := r.ContentLength
	if size < 0 && r.ProtoMajor == 1 {
		size = syntax.MaxBody
	}
	observed.weight = 1 + min(max(size, 0), 2*syntax.MaxBody)/bodyUnit
	if observed.load.Add(observed.weight) > maxLoad {
		observed.release()
		observed.seen.Quiet = true
		return errOverloaded
	}
	return nil
}

func (w *reply) release() {
	w.load.Add(-w.weight)
	w.weight = 0
}
