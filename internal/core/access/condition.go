package access

import (
	"github.com/keywell-project/keywell/internal/base/syntax"
)

// facts are what a policy's condition sees of a request.
type facts struct {
	scope syntax.Scope
	path  string
	reach reach
}

// reach says what an empty fact stands for.
type reach int

const (
	// reachExact is a request for just this, where empty is empty.
	reachExact reach = iota
	// reachAll is a write, where a selector left out is all of them. A
	// condition that depends on it does not hold.
	reachAll
	// reachOnward is the making of rights, which are then used for any action.
	reachOnward
)

// meets checks a grant's condition. A request can name any edition, so the
// condition must hold for the tenant's own too.
func (c *Caller) meets(g *grant, f facts) error {
	if g.when == nil {
		return nil
	}
	if f.scope.Tenant == "" {
		return c.evaluate(g, f)
	}
	named := f
	f.scope.Edition = c.committer.authorizer.editionOf(f.scope.Tenant)
	if err := c.evaluate(g, f); err != nil || named.scope.Edition == "" || named.scope.Edition == f.scope.Edition {
		return err
	}
	return c.evaluate(g, named)
}

func (c *Caller) evaluate(g *grant, f facts) error {
	values := map[string]any{"subject": c.principal.Identity.Subject, "claims": c.principal.Identity.Claims}
	if f.reach != reachOnward {
		values["action"], values["path"] = c.action, f.path
	}
	if f.scope.Tenant != "" {
		values["edition"] = f.scope.Edition // known, even if the tenant has none
	}
	for name, text := range map[string]string{
		"env": f.scope.Env, "edition": f.scope.Edition, "tenant": f.scope.Tenant, "service": f.scope.Service,
	} {
		if text != "" || f.reach == reachExact {
			values[name] = text
		}
	}
	if len(f.scope.Tags) > 0 || f.reach == reachExact {
		values["tags"] = f.scope.Tags
	}
	switch holds, err := g.when.Holds(values); {
	case holds:
		return nil
	case err != nil:
		return g.refuse("has the condition %s, which cannot be told for this request (%.200v)", g.when.Text, err)
	default:
		return g.refuse("has the condition %s, which this request does not meet", g.when.Text)
	}
}
