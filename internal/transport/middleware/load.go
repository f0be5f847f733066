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

// place is one request's part of the load.
type place struct {
	load   *load
	tenant *atomic.Int64 // nil for a caller who is bound to none
	limit  int64
	weight int64
}

// admit counts a request until it ends, or turns out to be one that lasts. Only a caller who
// is known can take a place.
func admit(w http.ResponseWriter, r *http.Request, c *access.Caller) error {
	observed, ok := w.(*reply)
	if !ok || observed.seen.Kind.Lasts() || observed.vital {
		return nil
	}
	p := &observed.place
	p.limit = maxLoad
	if observed.seen.Kind == telemetry.Write {
		p.limit = writeLoad
	}
	p.tenant = c.TenantLoad()
	if r.ContentLength < 0 || r.ContentLength > bodyUnit {
		r.Body = &weighedBody{ReadCloser: r.Body, place: p, caller: c}
	}
	now := observed.seen.Start.Sub(p.load.began)
	if p.load.all.Load() < calmLoad {
		p.load.calm.Store(int64(now))
	} else if now-time.Duration(p.load.calm.Load()) > burstTime {
		return p.grow(c, 1)
	}
	return p.grow(c, burstFactor)
}

func (p *place) grow(c *access.Caller, factor int64) error {
	p.weight++
	full := p.load.all.Add(1) > factor*p.limit
	if p.tenant != nil && p.tenant.Add(1) > factor*tenantLoad || full {
		p.release()
		c.Shed()
		return errOverloaded
	}
	return nil
}

func (p *place) release() {
	p.load.all.Add(-p.weight)
	if p.tenant != nil {
		p.tenant.Add(-p.weight)
	}
	p.weight = 0
}

// weighedBody adds to its request's weight as it is read.
type weighedBody struct {
	io.ReadCloser
	place     *place
	caller    *access.Caller
	unweighed int
	refusal   error
}

func (b *weighedBody) Read(buffer []byte) (int, error) {
	for ; b.unweighed >= bodyUnit && b.refusal == nil; b.unweighed -= bodyUnit {
		b.refusal = b.place.grow(b.caller, 1)
	}
	if b.refusal != nil {
		return 0, b.refusal
	}
	n, err := b.ReadCloser.Read(buffer)
	b.unweighed += n
	return n, err
}
