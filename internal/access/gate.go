package access

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/audit"
	"github.com/keywell-project/keywell/internal/changelog"
	"github.com/keywell-project/keywell/internal/identity"
	"github.com/keywell-project/keywell/internal/lease"
	"github.com/keywell-project/keywell/internal/mirror"
	"github.com/keywell-project/keywell/internal/seal"
	"github.com/keywell-project/keywell/internal/store"
	"github.com/keywell-project/keywell/internal/syntax"
)

// Gate is what every request passes through.
type Gate struct {
	DB     *store.DB
	Mirror *mirror.Mirror
	Audit  *audit.Log
	Root   *seal.Root
	OIDC   *identity.OIDC
	TLS    *identity.TLS // nil without TLS
	// ProtectedEnvs can be written only by callers whose envs name them, and
	// by admins without that limit.
	ProtectedEnvs []string
	// ServeStaleFor is how long the node answers from memory in an outage.
	ServeStaleFor time.Duration
	// Limits are those of the tenants that have none of their own.
	Limits api.Limits
	// IsVault and PurgeSecrets are set by the package that has the secrets. The
	// second removes some of a deleted tenant's, and reports whether it found any.
	IsVault      func(name string) bool
	PurgeSecrets func(ctx context.Context, ch *Change, tenant string) (bool, error)
	// Committed is called after each revision that this node makes.
	Committed func()
	Now       func() time.Time

	throttles throttles
	granted   atomic.Pointer[granted]
	// delegating is held while a tenant's own admin writes a policy.
	delegating sync.Mutex
}

// Origin is what the edge knows of a request before anyone is identified.
type Origin struct {
	// TraceID is 32 hex digits.
	TraceID string
	// TraceParent is the W3C header that the request came with, if any.
	TraceParent string
	Address     string
	UserAgent   string
}

// Caller is one request and the identity behind it, which is empty until
// [Gate.Identify] succeeds. It belongs to the goroutine that serves the request.
type Caller struct {
	Origin
	// Name and ID are a token's, or a JWT's subject and issuer, or a SPIFFE ID.
	Name, ID string
	// Tenant is the one that it means when it names none, if it is bound to one.
	Tenant    string
	ExpiresAt time.Time

	gate      *Gate
	actorType string
	// One of token and identity is set. certificate is one that came beside either.
	token                 *mirror.Token
	identity, certificate *identity.Identity
	grants                []*grant
	// knows is the revision at which the caller was identified. Whatever the
	// request decides rests on it.
	knows store.Head

	// repeatable is nil unless the request has an idempotency key.
	repeatable *repeatable

	// action is the name of the innermost action under way.
	action    string
	resolving syntax.Scope
	// reasons are those of the latest refusal.
	reasons []reason
	// charged says that the request has been counted against a tenant's rate.
	charged bool
	audited bool
	// summarized says that its refusal is only counted, with others like it.
	summarized bool
	// tenant is that of its last action, and wrote says that one has tried to commit.
	tenant string
	wrote  bool
}

// Doings are what a request has been about, for telemetry.
type Doings struct {
	Tenant, Env, Service string
	Wrote, Summarized    bool
}

// Doings returns those so far.
func (c *Caller) Doings() Doings {
	return Doings{cmp.Or(c.tenant, c.Tenant), c.resolving.Env, c.resolving.Service, c.wrote, c.summarized}
}

// NewCaller returns a caller who is nobody yet.
func (g *Gate) NewCaller(origin Origin) *Caller {
	return &Caller{Origin: origin, gate: g, actorType: "anonymous"}
}

// Self returns a caller for what a node does unasked.
func (g *Gate) Self() *Caller {
	return &Caller{
		Name: changelog.ServerActor, ID: g.Audit.Node, gate: g, actorType: "node", knows: g.Mirror.View().Head,
		grants: []*grant{{Policy: api.Policy{Role: api.RoleAdmin}}}, charged: true,
	}
}

// Lease returns this node's claim to a job, which it gives up while it does not
// follow the change log.
func (g *Gate) Lease(name string) lease.Lease {
	return lease.Lease{DB: g.DB, Name: name, Node: g.Audit.Node, Now: g.Now, Fit: g.Mirror.Following}
}

// CatchUp returns once this node serves a revision or a later one.
func (g *Gate) CatchUp(ctx context.Context, revision int64) error {
	_, err := g.Mirror.Await(ctx, revision)
	return err
}

// HasToken reports whether the caller's rights are a token's, and so are not
// changed by policies.
func (c *Caller) HasToken() bool { return c.token != nil }

// Policies returns the rights that the caller has, without their conditions.
func (c *Caller) Policies() []api.Policy {
	policies := make([]api.Policy, len(c.grants))
	for i, g := range c.grants {
		policies[i] = g.Policy
	}
	return policies
}

// RightsIn returns text that differs whenever policies change what the caller
// may do in a tenant.
func (c *Caller) RightsIn(tenant string) string {
	var text []byte
	for _, g := range c.grants {
		if c.token == nil && g.reaches(tenant) {
			text = fmt.Appendf(text, "%q %t", g.Policy, g.Permissions == nil)
			if g.when != nil {
				text = append(text, g.when.Text...)
			}
		}
	}
	return string(text)
}
