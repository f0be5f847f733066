package access

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/syntax"
)

// question is a request to be judged, and not carried out.
type question struct {
	tenant, path, key string
	scope             syntax.Scope
}

// judges returns, for each action, the check that the real one makes.
func judges() map[string]func(*Caller, question) error {
	secret := func(right api.Permission) func(*Caller, question) error {
		return func(c *Caller, q question) error { return c.Need(right, q.tenant, q.path) }
	}
	bundle := func(may func(*Caller, syntax.Scope) (Keys, error)) func(*Caller, question) error {
		return func(c *Caller, q question) error {
			keys, err := may(c, q.scope)
			if err == nil && q.key != "" && !keys.Has(q.key) {
				return denied("the key %s is outside the keyPrefixes", q.key)
			}
			return err
		}
	}
	resolve := func(c *Caller, q question) error {
		q.scope.Tenant = q.tenant
		return bundle((*Caller).MayResolve)(c, q)
	}
	audit := func(c *Caller, q question) error { return c.NeedRole("read the audit log", q.tenant, api.RoleAuditor) }
	return map[string]func(*Caller, question) error{
		"secret.read": secret(api.PermRead), "secret.list": secret(api.PermList), "secret.metadata": secret(api.PermList),
		"secret.use": func(c *Caller, q question) error { return c.NeedUse(q.tenant, q.path) },
		"secret.put": secret(api.PermWrite), "secret.rollback": secret(api.PermWrite),
		"secret.delete": secret(api.PermDelete), "secret.undelete": secret(api.PermDelete), "secret.destroy": secret(api.PermDestroy),
		"config.resolve": resolve, "config.watch": resolve,
		"config.read": bundle((*Caller).MayInspect), "config.history": bundle((*Caller).MayInspect),
		"config.write": bundle((*Caller).MayWrite), "config.delete": bundle((*Caller).MayWrite), "config.rollback": bundle((*Caller).MayWrite),
		"audit.read": audit, "audit.export": audit,
		"backup.create": func(c *Caller, _ question) error { return c.NeedEverything("make backups") },
	}
}

// Check says whether a request would be allowed, and why. About anyone but
// itself, a caller learns only what the tenants that it oversees give.
func (g *Gate) Check(ctx context.Context, c *Caller, req api.CheckAccess) (api.AccessChecked, error) {
	return Do(c, "policy.check", req.Action, func(*Action) (checked api.AccessChecked, err error) {
		judge := judges()[req.Action]
		if judge == nil {
			return checked, api.Errorf(api.CodeInvalid, "action must be one of %s", strings.Join(slices.Sorted(maps.Keys(judges())), ", "))
		}
		q, err := readQuestion(req)
		if err != nil {
			return checked, err
		}
		other, err := g.suppose(c, req)
		if err != nil {
			return checked, err
		}
		checked.Verdicts = []api.Verdict{}
		refusal := other.needStanding(g.Mirror.View())
		if refusal == nil {
			q.tenant, refusal = other.TenantID(q.tenant)
		}
		if refusal == nil && c.Reaches(q.tenant) {
			tenant, err := g.FindTenant(ctx, q.tenant)
			if refusal = err; err == nil {
				refusal = cmp.Or(needActive(&tenant.Tenant), judge(other, q))
			}
		}
		for _, one := range other.grants {
			alone := *other
			alone.grants = []*grant{one}
			verdict := api.Verdict{Source: one.source, Allowed: true}
			if err := judge(&alone, q); err != nil {
				verdict.Allowed, verdict.Reason = false, err.Error()
			} else if refusal == nil && !checked.Allowed {
				checked.Allowed, checked.Reason = true, one.source+" allows it"
			}
			checked.Verdicts = append(checked.Verdicts, verdict)
		}
		if !checked.Allowed {
			checked.Reason = cmp.Or(refusal, denied("nothing that you may see allows it")).Error()
		}
		return checked, nil
	})
}

func readQuestion(req api.CheckAccess) (q question, err error) {
	if q.scope, err = syntax.ParseScope(cmp.Or(req.Scope, "global")); err != nil {
		return q, err
	}
	if strings.HasPrefix(req.Action, "secret.") {
		q.path, err = syntax.Path(req.Path)
	}
	q.tenant, q.key = cmp.Or(q.scope.Tenant, req.Tenant), req.Key
	return q, cmp.Or(err, syntax.OptionalName("tenant", q.tenant))
}

// suppose returns the caller that a check is about.
func (g *Gate) suppose(c *Caller, req api.CheckAccess) (*Caller, error) {
	other, view := g.NewCaller(Origin{}), g.Mirror.View()
	if req.TokenID == "" && req.Subject == "" {
		*other = *c
		other.action = req.Action
		return other, nil
	}
	if err := c.NeedRoleSomewhere("check the rights of others", api.RoleAuditor); err != nil {
		return nil, err
	}
	if other.action = req.Action; req.TokenID != "" {
		token := view.Token(req.TokenID)
		if token == nil || !c.oversees(token.Tenant) {
			return nil, noToken()
		}
		other.becomeToken(token)
		return other, nil
	}
	who, err := g.OIDC.Suppose(req.Issuer, req.Subject, req.Claims)
	if err != nil {
		return nil, api.Errorf(api.CodeInvalid, "%v", err)
	}
	other.becomeIdentity(who)
	other.grants = slices.DeleteFunc(g.match(view, who).grants, func(g *grant) bool { return !c.oversees(g.owner) })
	other.Tenant = cmp.Or(who.Tenant, homeTenant(other.grants))
	return other, nil
}
