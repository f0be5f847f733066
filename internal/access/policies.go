package access

import (
	"cmp"
	"context"
	"reflect"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/changelog"
	"github.com/keywell-project/keywell/internal/mirror"
	"github.com/keywell-project/keywell/internal/store"
	"github.com/keywell-project/keywell/internal/syntax"
)

// maxPolicies bounds what a tenant's admin can make every node hold.
const maxPolicies = 10_000

// maxOverlapping bounds what a tenant's admin can add to each request of any
// identity: so many policies with a wildcard, and so many for one exact subject.
const maxOverlapping = 100

// needFewOverlapping counts in memory, so the caller holds g.delegating until
// its write is there. Each other node can still let one more through.
func (g *Gate) needFewOverlapping(name string, req *api.PutPolicy) error {
	what, overlaps := "policies for this subject", func(p *api.PutPolicy) bool { return p.Subject == req.Subject && p.Issuer == req.Issuer }
	if strings.Contains(req.Subject, "*") {
		what, overlaps = "policies with a wildcard in the subject", func(p *api.PutPolicy) bool { return strings.Contains(p.Subject, "*") }
	}
	view := g.Mirror.View()
	if old := view.Policy(req.Tenant, name); old != nil && old.Delegated && overlaps(&old.PutPolicy) {
		return nil
	}
	return NeedRoom(req.Tenant, what, maxOverlapping, func() (count int64, _ error) {
		for p := range view.Policies() {
			if p.Delegated && p.Tenant == req.Tenant && overlaps(&p.PutPolicy) {
				count++
			}
		}
		return count, nil
	})
}

func checkSubject(req api.PutPolicy) error {
	switch {
	case req.Subject == "":
		return api.Errorf(api.CodeMalformed, "subject is required")
	case req.Issuer == "" && !strings.HasPrefix(req.Subject, "spiffe://"):
		return api.Errorf(api.CodeInvalid, "subject must start with spiffe://, unless there is an issuer whose JWTs it is matched with")
	}
	if req.When != "" {
		if _, err := mirror.Conditions.Compile("when", req.When); err != nil {
			return err
		}
	}
	return cmp.Or(syntax.Line("subject", req.Subject, syntax.MaxPath), syntax.Line("issuer", req.Issuer, syntax.MaxPath))
}

func (ch *Change) storedPolicy(ctx context.Context, tenant, name string) (*mirror.Policy, error) {
	row, err := ch.Object(ctx, store.KindPolicy, mirror.QualifiedName(tenant, name))
	return mirror.Open[mirror.Policy](ch.SharedKey, row, err)
}

// PutPolicy makes or replaces a policy. It lies in the tenant that it binds to,
// which tenant gives unless the request does.
func (g *Gate) PutPolicy(ctx context.Context, c *Caller, tenant, name string, req api.PutPolicy) (api.StoredPolicy, error) {
	return Do(c, "policy.put", name, func(a *Action) (stored api.StoredPolicy, err error) {
		const doing = "write this policy"
		req.Tenant = cmp.Or(req.Tenant, tenant, c.Tenant)
		if err := cmp.Or(c.NeedRoleSomewhere(doing), syntax.Name("the policy's name", name), checkSubject(req)); err != nil {
			return stored, err
		}
		if req.Policy, err = checkPolicy(req.Policy); err != nil {
			return stored, err
		}
		if err := cmp.Or(c.mayGrant(doing, &req.Policy), a.enterIfBound(ctx, req.Tenant)); err != nil {
			return stored, err
		}
		delegated := c.NeedRole(doing, "") != nil
		if delegated {
			g.delegating.Lock()
			defer g.delegating.Unlock()
			if err := g.needFewOverlapping(name, &req); err != nil {
				return stored, err
			}
		}
		_, err = a.Commit(ctx, func(ctx context.Context, ch *Change) error {
			old, err := ch.storedPolicy(ctx, req.Tenant, name)
			if err == nil && old != nil {
				err = c.mayGrant("replace this policy", &old.Policy)
			} else if err == nil {
				err = NeedRoom(cmp.Or(req.Tenant, "of the operator"), "policies", maxPolicies, func() (int64, error) { return ch.CountObjects(ctx, store.KindPolicy, req.Tenant) })
			}
			if err != nil {
				return err
			}
			if old != nil && reflect.DeepEqual(old.PutPolicy, req) {
				stored = old.StoredPolicy
				return nil
			}
			stored = api.StoredPolicy{Name: name, PutPolicy: req, UpdatedAt: ch.Now, UpdatedBy: ch.Actor, Revision: ch.Revision}
			ch.Add(a.Name, changelog.Event{Type: changelog.PolicyChanged, Tenant: req.Tenant, Resource: name})
			row := store.Object{Kind: store.KindPolicy, Name: mirror.QualifiedName(req.Tenant, name), Tenant: req.Tenant}
			return mirror.Save(ch.Tx, ch.SharedKey, row, mirror.Policy{StoredPolicy: stored, Delegated: delegated})
		})
		return stored, err
	})
}

func (a *Action) enterIfBound(ctx context.Context, tenant string) (err error) {
	if tenant != "" {
		_, err = a.Enter(ctx, tenant)
	}
	return err
}

// findPolicy returns the policy of a name in a tenant or, with none, the
// caller's. For a caller bound to none, a name that only one policy has will do.
func (g *Gate) findPolicy(ctx context.Context, c *Caller, a *Action, tenant, name string, roles ...api.Role) (*mirror.Policy, error) {
	tenant = cmp.Or(tenant, c.Tenant)
	if err := cmp.Or(c.NeedRole("use policies", tenant, roles...), syntax.Name("the policy's name", name)); err != nil {
		return nil, err
	}
	view, err := g.Mirror.Sync(ctx)
	if err != nil {
		view = g.Mirror.View()
	}
	policy := view.Policy(tenant, name)
	if policy == nil && tenant == "" {
		for p := range view.Policies() {
			if p.Name == name && policy != nil {
				return nil, api.Errorf(api.CodeMalformed, "several tenants have a policy %s, so the request must name one", name)
			} else if p.Name == name {
				policy = p
			}
		}
	}
	if policy == nil {
		return nil, api.Errorf(api.CodeNotFound, "there is no policy %s", name)
	}
	a.Tenant = policy.Tenant
	return policy, nil
}

// Policy returns one policy.
func (g *Gate) Policy(ctx context.Context, c *Caller, tenant, name string) (api.StoredPolicy, error) {
	return Do(c, "policy.read", name, func(a *Action) (api.StoredPolicy, error) {
		policy, err := g.findPolicy(ctx, c, a, tenant, name, api.RoleAuditor)
		if err != nil {
			return api.StoredPolicy{}, err
		}
		return policy.StoredPolicy, nil
	})
}

// DeletePolicy removes a policy, and ends the streams that rested on it.
func (g *Gate) DeletePolicy(ctx context.Context, c *Caller, tenant, name string) (api.Committed, error) {
	return Do(c, "policy.delete", name, func(a *Action) (done api.Committed, err error) {
		found, err := g.findPolicy(ctx, c, a, tenant, name)
		if err != nil {
			return done, err
		}
		done.Revision, err = a.Commit(ctx, func(ctx context.Context, ch *Change) error {
			policy, err := ch.storedPolicy(ctx, found.Tenant, name)
			if err != nil || policy == nil {
				return err
			}
			ch.DeleteObject(store.KindPolicy, mirror.QualifiedName(policy.Tenant, name))
			ch.Add(a.Name, changelog.Event{Type: changelog.PolicyDeleted, Tenant: policy.Tenant, Resource: name})
			return c.mayGrant("delete this policy", &policy.Policy)
		})
		return done, err
	})
}

// Policies lists the policies that the caller may see.
func (g *Gate) Policies(c *Caller, after string, limit int) (api.PolicyList, error) {
	return Do(c, "policy.list", "", func(*Action) (list api.PolicyList, err error) {
		if err := c.NeedRoleSomewhere("list policies", api.RoleAuditor); err != nil {
			return list, err
		}
		var visible []api.StoredPolicy
		for policy := range g.Mirror.View().Policies() {
			if c.oversees(policy.Tenant) {
				visible = append(visible, policy.StoredPolicy)
			}
		}
		list.Policies, list.Next, err = syntax.Page(visible, func(p api.StoredPolicy) string { return mirror.QualifiedName(p.Tenant, p.Name) }, after, limit)
		return list, err
	})
}
