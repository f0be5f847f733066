package access

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/state"
)

const (
	// Refusals of one kind get this many records at once, and then one in ten
	// seconds. The rest are counted in one record each summaryEvery.
	recordBurst  = 1000
	recordEvery  = 10 * time.Second
	summaryEvery = time.Minute
	// refusalDelay keeps a client that tries again at once from taking the
	// node's time with refusals.
	refusalDelay = 50 * time.Millisecond
)

// throttles is a node's count of who has asked how often.
type throttles struct {
	anonymous tally
	shed      tally
	tenants   sync.Map // of *share, by id
}

// share is what one tenant is using.
type share struct {
	requests atomic.Pointer[rate.Limiter]
	streams  atomic.Int64
	load     atomic.Int64
	refusals tally
}

// tally bounds the audit records of refusals that anyone can cause at will.
type tally struct {
	once       sync.Once
	records    *rate.Limiter
	unrecorded atomic.Int64
}

// summarize has the caller's refusal only counted, if there have been too many.
func (c *Caller) summarize(t *tally) {
	t.once.Do(func() { t.records = rate.NewLimiter(rate.Every(recordEvery), recordBurst) })
	c.summarized = !t.records.AllowN(c.committer.Now(), 1)
	if c.summarized {
		t.unrecorded.Add(1)
	}
}

// Shed says that the caller is about to be refused because the node is overloaded.
func (c *Caller) Shed() { c.summarize(&c.committer.throttles.shed) }

// TenantLoad returns the weight of the requests under way of all who are bound to the caller's
// tenant, for the middleware to keep. It is nil for a caller who is bound to none.
func (c *Caller) TenantLoad() *atomic.Int64 {
	if c.Tenant == "" {
		return nil
	}
	return &c.committer.shareOf(c.Tenant).load
}

// Summarize records how many refusals got no record of their own, now and then
// and when ctx ends.
func (cm *Committer) Summarize(ctx context.Context) {
	record := func(tenant, what string, t *tally) {
		count := t.unrecorded.Swap(0)
		if count == 0 {
			return
		}
		_, err := Do(cm.Self(), "audit.summary", "", func(a *Action) (struct{}, error) {
			a.Tenant, a.Reason = tenant, fmt.Sprintf("%d more %s", count, what)
			return struct{}{}, nil
		})
		if err != nil {
			t.unrecorded.Add(count)
		}
	}
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(summaryEvery):
		}
		record("", "logins failed", &cm.throttles.anonymous)
		record("", "requests were refused in an overload", &cm.throttles.shed)
		cm.throttles.tenants.Range(func(id, s any) bool {
			record(id.(string), "requests were over a limit", &s.(*share).refusals)
			return true
		})
	}
}

func tooMany(ctx context.Context, retryAfter time.Duration, format string, args ...any) error {
	select {
	case <-ctx.Done():
	case <-time.After(refusalDelay):
	}
	refusal := api.Errorf(api.CodeRateLimited, format, args...)
	refusal.RetryAfter = retryAfter
	return refusal
}

func (cm *Committer) shareOf(tenant string) *share {
	s, known := cm.throttles.tenants.Load(tenant)
	if !known {
		s, _ = cm.throttles.tenants.LoadOrStore(tenant, new(share))
	}
	return s.(*share)
}

// LimitsOf returns a tenant's limits, of which none is on unless above 0.
func (cm *Committer) LimitsOf(tenant *state.Tenant) api.Limits {
	own, usual := tenant.Limits, cm.limits
	return api.Limits{
		RequestsPerSecond: cmp.Or(own.RequestsPerSecond, usual.RequestsPerSecond), Streams: cmp.Or(own.Streams, usual.Streams),
		Secrets: cmp.Or(own.Secrets, usual.Secrets), Bundles: cmp.Or(own.Bundles, usual.Bundles),
	}
}

// charge counts the request against a tenant's rate, unless it has been counted.
func (c *Caller) charge(ctx context.Context, tenant *state.Tenant) error {
	limit := c.committer.LimitsOf(tenant).RequestsPerSecond
	if c.charged || limit <= 0 {
		c.charged = true
		return nil
	}
	c.charged = true
	s := c.committer.shareOf(tenant.ID)
	limiter := s.requests.Load()
	if limiter == nil || limiter.Burst() != limit {
		s.requests.CompareAndSwap(limiter, rate.NewLimiter(rate.Limit(limit), limit))
		limiter = s.requests.Load()
	}
	if limiter.AllowN(c.committer.Now(), 1) {
		return nil
	}
	c.summarize(&s.refusals)
	return tooMany(ctx, time.Second, "the tenant %s is over its limit of %d requests a second", tenant.ID, limit)
}

// OpenStream counts a stream against a tenant's limit until release is called.
func (c *Caller) OpenStream(ctx context.Context, id string) (release func(), err error) {
	tenant := c.committer.State.Snapshot().Tenant(id)
	if tenant == nil {
		return func() {}, nil
	}
	s, limit := c.committer.shareOf(id), c.committer.LimitsOf(tenant).Streams
	if open := s.streams.Add(1); limit > 0 && open > int64(limit) {
		s.streams.Add(-1)
		c.summarize(&s.refusals)
		return nil, tooMany(ctx, 5*time.Second, "the tenant %s is at its limit of %d open streams", id, limit)
	}
	return func() { s.streams.Add(-1) }, nil
}

// NeedRoom refuses one more of something that a tenant has a limit on.
func NeedRoom(tenant, what string, limit int, count func() (int64, error)) error {
	if limit <= 0 {
		return nil
	}
	present, err := count()
	if err != nil || present < int64(limit) {
		return err
	}
	refusal := api.Errorf(api.CodeQuotaExceeded, "the tenant %s is at its limit of %d %s", tenant, limit, what)
	refusal.RetryAfter = time.Minute
	return refusal
}
