package config

import (
	"context"
	"fmt"
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
)

// maxViolations bounds a list of violations or conflicts.
const maxViolations = syntax.MaxItems

// rehearsal is some edits, planned and judged on one snapshot. It stores nothing.
type rehearsal struct {
	*Service
	snap  *state.Snapshot
	plans []*plan
	// byTenant has the plans under the tenants that their scopes name.
	byTenant map[string][]*plan
	// guarded says that a rule meets one of them, and takesRequired that one
	// changes a required key.
	guarded, takesRequired bool
	found                  int // violations so far
}

// rehearse fails if an edit cannot be planned. What breaks a rule is in the plans.
func (s *Service) rehearse(ctx context.Context, c *access.Caller, a *access.Action, edits []*edit) (*rehearsal, error) {
	snap, err := s.committer.State.Sync(ctx)
	if err != nil {
		return nil, err
	}
	r := &rehearsal{Service: s, snap: snap, byTenant: map[string][]*plan{}}
	for _, e := range edits {
		p, err := r.planOnSnapshot(ctx, c, e)
		if err != nil {
			return nil, e.blame(a, err)
		}
		r.plans, r.byTenant[e.scope.Tenant] = append(r.plans, p), append(r.byTenant[e.scope.Tenant], p)
	}
	for _, p := range r.plans {
		if err := r.judge(ctx, c, p); err != nil {
			return nil, p.blame(a, err)
		}
	}
	return r, nil
}

func (r *rehearsal) planOnSnapshot(ctx context.Context, c *access.Caller, e *edit) (_ *plan, err error) {
	if e.Force {
		if _, err := c.MayGovern("force a write", e.scope); err != nil {
			return nil, err
		}
	}
	var current *store.BundleVersion
	if b := r.snap.Bundle(e.scope); b != nil {
		current = &b.BundleVersion
	} else if current, err = r.committer.DB.Bundle(ctx, e.id); err != nil { // a snapshot has no deleted ones
		return nil, err
	}
	if current != nil {
		e.key = r.committer.State.KeyFor(ctx, e.scope.Tenant, e.key, current.Sealed)
	}
	return r.plan(c, e, current, r.snap.Revision+1, r.committer.Now())
}

// reaching returns the plans that can matter to a tenant.
func (r *rehearsal) reaching(tenant string) []*plan {
	if tenant == "" {
		return r.byTenant[""]
	}
	return slices.Concat(r.byTenant[""], r.byTenant[tenant])
}

// planned returns a stack as the plans would leave it.
func (r *rehearsal) planned(st stack) stack {
	st.layers = slices.Clone(st.layers)
	for _, p := range r.reaching(st.request.Tenant) {
		if !p.idle() && p.scope.Matches(st.request) {
			st.layers = append(slices.DeleteFunc(st.layers, func(l *layer) bool { return l.id == p.id }), p.layer())
		}
	}
	return st
}

// ended stops long work that nobody waits for.
func ended(ctx context.Context) error {
	if ctx.Err() != nil {
		return api.Errorf(api.CodeUnavailable, "the request ended while it was being checked")
	}
	return nil
}

// judge fills in a plan's violations and conflicts.
func (r *rehearsal) judge(ctx context.Context, c *access.Caller, p *plan) error {
	rules := rulesMeeting(r.snap, p.scope)
	r.guarded = r.guarded || len(rules) > 0
	if p.idle() {
		return nil
	}
	below, err := r.stackOf(r.snap, implied(r.snap, p.scope))
	if err != nil {
		return err
	}
	below, l := r.planned(below), p.layer()
	below.layers = slices.DeleteFunc(below.layers, func(other *layer) bool { return other.scope.Rank() >= p.scope.Rank() })
	var found []api.Violation
	for _, change := range p.changes {
		if err := ended(ctx); err != nil {
			return err
		}
		if change.After == nil {
			continue
		}
		it := p.after.find(change.Key)
		found = slices.Concat(violations(r.snap, rules, candidate{item: it, layer: l}), misfit(r.snap, l, it),
			overridesOtherType(p, change, below))
		r.keep(p, found)
	}
	for _, rule := range rules {
		if found, err = r.lacks(p, rules, rule); err != nil {
			return err
		}
		r.keep(p, found)
	}
	return r.findConflicts(c, p)
}

// keep notes violations. Past the limit it still keeps a plan's first error,
// for that decides whether the write is made.
func (r *rehearsal) keep(p *plan, found []api.Violation) {
	for _, v := range found {
		if first := isError(v) && !p.refused; first || r.found < maxViolations {
			p.violations, p.refused, r.found = append(p.violations, v), p.refused || first, r.found+1
		}
	}
}

func isError(v api.Violation) bool { return v.Severity == api.SeverityError }

// lacks judges what a plan leaves of a required key.
func (r *rehearsal) lacks(p *plan, rules []*state.Rule, rule *state.Rule) ([]api.Violation, error) {
	reach := implied(r.snap, p.scope)
	if !rule.Required || !p.keys.Has(rule.Key) || !slices.Contains(governing(rules, rule.Key, reach), rule) {
		return nil, nil
	}
	touched := p.change(rule.Key) != nil
	r.takesRequired = r.takesRequired || touched && p.after.find(rule.Key) == nil
	// An invalid value has a violation of its own.
	if p.after.find(rule.Key) != nil || p.deletes && !touched {
		return nil, nil
	}
	request, _ := meet(r.snap, p.scope, rule.Selectors)
	st, err := r.stackOf(r.snap, request)
	if err != nil || r.planned(st).winner(rule.Key) != nil {
		return nil, err
	}
	always := rule.Selectors.Matches(reach)
	if always {
		if always, err = r.nobodySupplies(p.scope, rule.Key); err != nil {
			return nil, err
		}
	}
	if !always && !touched {
		return nil, nil
	}
	return []api.Violation{missing(rule).violation(p.id, rule.Key, always)}, nil
}

// nobodySupplies reports whether the plans leave a key out of every bundle that
// applies to only some of the requests within a scope.
func (r *rehearsal) nobodySupplies(scope syntax.Scope, key string) (bool, error) {
	narrows := func(other syntax.Scope) bool {
		_, possible := meet(r.snap, scope, other)
		return possible && !other.Matches(implied(r.snap, scope))
	}
	replaced := map[string]bool{}
	for _, p := range r.plans {
		replaced[p.id] = true
		if p.after.find(key) != nil && narrows(p.scope) {
			return false, nil
		}
	}
	has := mentions(r.snap, only(key))
	for b := range r.snap.Bundles() {
		if !has(b) || replaced[b.BundleID] || !narrows(b.Scope) {
			continue
		}
		if l, err := r.layerOf(r.snap, b); err != nil || l.items.find(key) != nil {
			return false, err
		}
	}
	return true, nil
}

// misfit checks an item against the schema that it names.
func misfit(snap *state.Snapshot, l *layer, it *item) []api.Violation {
	if it.SchemaRef == "" {
		return nil
	}
	return misfitWith(schemaFor(snap, l.scope.Tenant, it.SchemaRef), l, it)
}

func misfitWith(schema *state.Schema, l *layer, it *item) []api.Violation {
	v := api.Violation{Scope: l.id, Key: it.Key, Kind: api.ViolationSchema, Severity: api.SeverityError}
	if schema == nil {
		v.Message = fmt.Sprintf("%s names the schema %s, and there is none", it.Key, it.SchemaRef)
		return []api.Violation{v}
	}
	shape, err := schema.Shape()
	if err == nil {
		err = shape.Check(it.Value)
	}
	if err == nil {
		return nil
	}
	v.Message = fmt.Sprintf("%s does not fit the schema %s: %v", it.Key, it.SchemaRef, err)
	return []api.Violation{v}
}
