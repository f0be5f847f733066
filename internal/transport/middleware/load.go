package middleware

import (
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/telemetry"
	"github.com/keywell-project/keywell/internal/core/access"
)

const (
	// maxLoad is what a node works on at once. Writes, which may wait for the database, leave
	// room for reads, and the callers of one tenant for the others.
	maxLoad    = 1024
	writeLoad  = maxLoad * 3 / 4
	tenantLoad = maxLoad / 2
	// A burst, as when thousands of programs fetch a rotated secret, is worked off sooner than
	// they would try again. So for burstTime after the load was calm, the limits are higher.
	calmLoad    = maxLoad / 8
	burstFactor = 16
	burstTime   = 2 * time.Second
	// A request counts once more for each bodyUnit that has arrived, which bounds memory too.
	bodyUnit = 128 << 10
)

// errOverloaded comes at once, so that a client can go to another node.
var errOverloaded = api.Errorf(api.CodeUnavailable, "this node is at its limit of requests at once: try again shortly")

// load is the weight of a node's requests that are under way.
type load struct {
	all atomic.Int64
	// calm is when a request last found little load, as the time since began.
	calm  atomic.Int64
	began time.Time
}

// loadShare is one request's part of the load.
type loadShare struct {
	load   *load
	tenant *atomic.Int64 // nil for a caller who is bound to none
	limit  int64
	weight int64
}

// admit counts a request until it ends, or turns out to be one that lasts. Only a caller who
// has authenticated is counted.
func admit(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	observed, ok := w.(*reply)
	if !ok || observed.seen.Kind.Lasts() || observed.neverShed {
		return nil
	}
	share := &observed.share
	share.limit = maxLoad
	if observed.seen.Kind == telemetry.Write {
		share.limit = writeLoad
	}
	share.tenant = c.TenantLoad()
	if r.ContentLength < 0 || r.ContentLength > bodyUnit {
		r.Body = &weighedBody{ReadCloser: r.Body, share: share, caller: c}
	}
	now := observed.seen.Start.Sub(share.load.began)
	if share.load.all.Load() < calmLoad {
		share.load.calm.Store(int64(now))
	} else if now-time.Duration(share.load.calm.Load()) > burstTime {
		return share.grow(c, 1)
	}
	return share.grow(c, burstFactor)
}

func (share *loadShare) grow(c *access.Caller, factor int64) error {
	share.weight++
	full := share.load.all.Add(1) > factor*share.limit
	if share.tenant != nil && share.tenant.Add(1) > factor*tenantLoad || full {
		share.release()
		c.Shed()
		return errOverloaded
	}
	return nil
}

func (share *loadShare) release() {
	share.load.all.Add(-share.weight)
	if share.tenant != nil {
		share.tenant.Add(-share.weight)
	}
	share.weight = 0
}

// weighedBody adds to its request's weight as it is read.
type weighedBody struct {
	io.ReadCloser
	share     *loadShare
	caller    *access.Caller
	unweighed int
	refusal   error
}

func (b *weighedBody) Read(buffer []byte) (int, error) {
	for ; b.unweighed >= bodyUnit && b.refusal == nil; b.unweighed -= bodyUnit {
		b.refusal = b.share.grow(b.caller, 1)
	}
	if b.refusal != nil {
		return 0, b.refusal
	}
	n, err := b.ReadCloser.Read(buffer)
	b.unweighed += n
	return n, err
}
