package watch

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/service/resolve"
)

const (
	// batchRest lies between two writes, so that acknowledgements share one.
	batchRest = 20 * time.Millisecond
	// A node's consumers are gone once its lease has run out.
	nodeTerm   = 10 * time.Second
	renewEvery = 2 * time.Second
	// joinPatience is how long a watch waits to be noted before it starts anyway.
	joinPatience = 2 * time.Second
	keepGone     = time.Hour
	sweepEvery   = 10 * time.Minute
)

// subscription is what a consumer asked for, and as whom.
type subscription struct {
	resolve.SavedRequest
	Actor string
	// Since is a revision that tells its tenant from a later one of the name.
	Since int64
	// Run is random for a new process, and 0 for a watch that resumes.
	Run uint64 `json:",omitzero"`
}

// consumerID differs between identities, so a caller can name only its own.
func consumerID(a *access.Action, req resolve.SavedRequest) string {
	sum := sha256.Sum256(seal.At("consumer", 0, a.Identity(), req.Scope.String(), req.Prefix))
	return hex.EncodeToString(sum[:16])
}

// The sealed parts of a consumer.
const (
	partWatch   = "consumer's watch"
	partApplied = "consumer's applied"
	partFailed  = "consumer's failed"
)

// registry tells the database, and so every node, of this node's consumers and of the
// acknowledgements that arrive here.
type registry struct {
	committer *access.Committer
	// node is this run's, so the consumers from before a restart are not taken for present.
	node string
	wake chan struct{}

	mu      sync.Mutex
	present map[string]*presence
	pending map[string]*pendingWrite
	// owing are the present who have lately been sent a result, and have not answered here. owedAt
	// is when one last became or ceased to be that.
	owing  map[string]time.Time
	owedAt time.Time
	// written is closed once pending is in the database, or has failed to get there.
	written chan struct{}
}

// presence is a consumer that has watches open here.
type presence struct {
	row     store.Consumer
	streams int
}

// pendingWrite is what the database has yet to learn of a consumer, in the order of its fields.
type pendingWrite struct {
	connected *store.Consumer
	// acked says that applied, which may be nil, takes the stored one's place.
	acked           bool
	applied, failed []byte
	disconnected    bool
}

func newRegistry(committer *access.Committer) *registry {
	r := &registry{
		committer: committer, node: store.NodeLease + committer.Node() + " " + rand.Text()[:8], wake: make(chan struct{}, 1),
		present: map[string]*presence{}, pending: map[string]*pendingWrite{}, owing: map[string]time.Time{}, written: make(chan struct{}),
	}
	committer.State.Listen(state.Listener{After: func(step state.Step) {
		if step.Reloaded { // perhaps from another database
			r.rejoin()
		}
	}})
	return r
}

// nodeName is the inverse of how newRoster names a lease.
func nodeName(lease string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(lease, store.NodeLease), " ")
	return name
}

func (r *registry) seal(part, id string, content any) []byte {
	plain, _ := json.Marshal(content) // its texts have been checked
	return r.committer.State.Snapshot().SharedKey.Seal(plain, seal.At(part, 0, id))
}

// note returns what is to be written of a consumer, and has that written soon. The caller holds mu.
func (r *registry) note(id string) *pendingWrite {
	if r.pending[id] == nil {
		r.pending[id] = new(pendingWrite)
	}
	select {
	case r.wake <- struct{}{}:
	default:
	}
	return r.pending[id]
}

// join returns once every node can know of the consumer, so that a later change is
// sure to wait for it. One that does not resume is a new process, and has applied nothing.
func (r *registry) join(ctx context.Context, id string, w subscription) {
	row := store.Consumer{ID: id, Tenant: w.Scope.Tenant, Node: r.node, Watch: r.seal(partWatch, id, w)}
	r.mu.Lock()
	if r.present[id] == nil {
		r.present[id] = new(presence)
	}
	r.present[id].row = row
	r.present[id].streams++
	n, written := r.note(id), r.written
	n.connected, n.disconnected = &row, false
	if w.Run != 0 {
		n.acked, n.applied, n.failed = true, nil, nil
	}
	r.mu.Unlock()
	if r.committer.State.Outage() != nil {
		return
	}
	select {
	case <-written:
	case <-ctx.Done():
	case <-time.After(joinPatience):
	}
}

func (r *registry) rejoin() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for id, p := range r.present {
		r.note(id).connected = new(p.row)
	}
}

func (r *registry) leave(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.present[id].streams--
	if r.present[id].streams == 0 {
		r.settle(id)
		delete(r.present, id)
		r.note(id).disconnected = true
	}
}

func (r *registry) has(id string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.present[id] != nil
}

// expect notes that a consumer is being sent a result.
func (r *registry) expect(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.owedAt = time.Now()
	r.owing[id] = r.owedAt
}

// settle needs mu.
func (r *registry) settle(id string) {
	if _, owes := r.owing[id]; owes {
		r.owedAt = time.Now()
		delete(r.owing, id)
	}
}

// forgive gives up on the answers that have gone to another node, or will not come.
func (r *registry) forgive() {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.owing, func(_ string, since time.Time) bool { return time.Since(since) > renewEvery })
}

// awaited returns how many of how many consumers owe an answer, and when that last changed.
func (r *registry) awaited() (owing, present int, since time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.owing), len(r.present), r.owedAt
}

// ack returns the verdict as it will be stored.
func (r *registry) ack(id string, v answer, applied bool) []byte {
	part := partFailed
	if applied {
		part = partApplied
	}
	sealed := r.seal(part, id, v)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.settle(id)
	if n := r.note(id); applied {
		n.acked, n.applied, n.failed = true, sealed, nil
	} else {
		n.failed = sealed
	}
	return sealed
}
