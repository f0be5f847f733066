package config

import (
	"bytes"
	"context"
	"maps"
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
)

const maxShadows = 1000

// survey finds who would get another result from a rehearsal's plans. It looks
// only at the bundles and rules that are about a changed key, and asks once for
// all the tenants and services that those cannot tell apart.
type survey struct {
	*rehearsal
	// These are under the tenants that their scopes name.
	holders  map[string][]*layer
	rules    map[string][]*state.Rule
	services map[string][]string // perhaps with repeats
	// singled are the services that a holder, a rule or a plan names.
	singled map[string]bool
	// reads are the variables of the rules' expressions.
	reads map[string]bool
	// quoted are the texts in those that read the service.
	quoted  []string
	answers map[class]bool
}

type class struct{ tenant, edition, service string }

func (r *rehearsal) impact(ctx context.Context, c *access.Caller) (*api.Impact, error) {
	s, err := r.newSurvey()
	if err != nil {
		return nil, err
	}
	impact := &api.Impact{ShadowedBy: []api.Shadow{}}
	s.findShadows(c, impact)
	impact.Affected, err = s.findAffected(ctx, c)
	return impact, err
}

func (r *rehearsal) concerns(tenant string) bool {
	return tenant == "" || len(r.byTenant[""]) > 0 || len(r.byTenant[tenant]) > 0
}

func (r *rehearsal) newSurvey() (*survey, error) {
	s := &survey{
		rehearsal: r, holders: map[string][]*layer{}, rules: map[string][]*state.Rule{}, services: map[string][]string{},
		singled: map[string]bool{}, reads: map[string]bool{}, answers: map[class]bool{},
	}
	changed := map[string]bool{}
	for _, p := range r.plans {
		s.know(p.scope, true)
		for _, change := range p.changes {
			changed[change.Key] = true
		}
	}
	has := mentions(r.snap, maps.Keys(changed))
	holders, err := r.search(r.snap, func(b *state.Bundle) bool {
		if !r.concerns(b.Scope.Tenant) {
			return false
		}
		holds := has(b)
		s.know(b.Scope, holds)
		return holds
	})
	for _, l := range holders {
		s.holders[l.scope.Tenant] = append(s.holders[l.scope.Tenant], l)
	}
	keys := slices.Collect(maps.Keys(changed))
	for rule := range r.snap.Rules() {
		if tenant := rule.Selectors.Tenant; r.concerns(tenant) && slices.ContainsFunc(keys, func(key string) bool {
			return syntax.Match(rule.Key, key)
		}) {
			s.rules[tenant] = append(s.rules[tenant], rule)
			s.know(rule.Selectors, true)
			if cond := condition(rule); cond != nil {
				for _, name := range cond.Names {
					s.reads[name] = true
					if name == "service" {
						s.quoted = append(s.quoted, cond.Texts...)
					}
				}
			}
		}
	}
	return s, err
}

func (s *survey) know(scope syntax.Scope, singled bool) {
	if scope.Service == "" {
		return
	}
	s.services[scope.Tenant] = append(s.services[scope.Tenant], scope.Service)
	if singled {
		s.singled[scope.Service] = true
	}
}

func (s *survey) findShadows(c *access.Caller, impact *api.Impact) {
	for _, tenant := range slices.Sorted(maps.Keys(s.holders)) {
		plans := s.plans
		if tenant != "" {
			plans = s.reaching(tenant)
		}
		for _, l := range s.holders[tenant] {
			if i := slices.IndexFunc(plans, func(p *plan) bool { return p.id == l.id }); i >= 0 {
				l = plans[i].layer()
			}
			visible, err := c.MayInspect(l.scope)
			if keys := slices.DeleteFunc(s.shadowed(plans, l), func(key string) bool {
				return !visible.Has(key)
			}); err == nil && len(keys) > 0 {
				impact.ShadowCount++
				if len(impact.ShadowedBy) < maxShadows {
					impact.ShadowedBy = append(impact.ShadowedBy, api.Shadow{Scope: l.id, Keys: keys})
				}
			}
		}
	}
}

// shadowed returns the keys that plans change and that a layer overrides.
func (s *survey) shadowed(plans []*plan, l *layer) (keys []string) {
	for _, p := range plans {
		outranks := l.scope.Rank() > p.scope.Rank() || l.scope.Rank() == p.scope.Rank() && len(l.scope.Tags) > len(p.scope.Tags)
		if _, possible := meet(s.snap, p.scope, l.scope); !possible || !outranks {
			continue
		}
		for i := range l.items {
			if key := l.items[i].Key; p.change(key) != nil {
				keys = append(keys, key)
			}
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

func (s *survey) findAffected(ctx context.Context, c *access.Caller) (api.Affected, error) {
	tenants, services := []string{}, map[string]bool{}
	slices.Sort(s.services[""])
	s.services[""] = slices.Compact(s.services[""])
	// What one tenant's bundles name is among the other services of the rest.
	elsewhere := map[string]bool{}
	for tenant, named := range s.services {
		if tenant != "" && c.Reaches(tenant) {
			for _, service := range named {
				elsewhere[service] = true
			}
		}
	}
	for _, service := range s.services[""] {
		delete(elsewhere, service)
	}
	var named []string
	for tenant := range s.snap.Tenants() {
		if err := ended(ctx); err != nil {
			return api.Affected{}, err
		}
		if tenant.Key == nil || !s.concerns(tenant.ID) || !c.Reaches(tenant.ID) {
			continue
		}
		affected := false
		named = append(append(named[:0], s.services[""]...), s.services[tenant.ID]...)
		for _, service := range named {
			if (!affected || !services[service]) && s.affects(tenant, service) {
				affected, services[service] = true, true
			}
		}
		others := s.affectsUnnamed(tenant, named)
		if affected || others {
			tenants = append(tenants, tenant.ID)
		}
		if !others {
			continue
		}
		services[anyOther] = true
		for service := range elsewhere {
			if services[service] || s.affects(tenant, service) {
				services[service] = true
				delete(elsewhere, service)
			}
		}
	}
	slices.Sort(tenants)
	others := services[anyOther]
	delete(services, anyOther)
	return api.Affected{Tenants: tenants, Services: append([]string{}, slices.Sorted(maps.Keys(services))...), OtherServices: others}, nil
}

// affectsUnnamed is affects for the services that no bundle of a tenant's names. An
// expression may still single one out.
func (s *survey) affectsUnnamed(tenant *state.Tenant, named []string) bool {
	return s.affects(tenant, anyOther) || slices.ContainsFunc(s.quoted, func(service string) bool {
		return service != "" && !slices.Contains(named, service) && s.affects(tenant, service)
	})
}

// affects reports whether any request of a tenant's service gets another result.
func (s *survey) affects(tenant *state.Tenant, service string) bool {
	like := class{anyOther, tenant.Edition, anyOther}
	if id := tenant.ID; len(s.holders[id])+len(s.rules[id])+len(s.byTenant[id]) > 0 || s.reads["tenant"] {
		like.tenant = id
	}
	if s.singled[service] || s.reads["service"] {
		like.service = service
	}
	answer, known := s.answers[like]
	if !known {
		answer = slices.ContainsFunc(s.reaching(like.tenant), func(p *plan) bool { return s.shows(p, like) })
		s.answers[like] = answer
	}
	return answer
}

// shows reports whether a plan makes a difference to some request of a class.
// More selectors bring more layers, which can hide a change. They bring one to
// light only through a layer below it or through a rule, so those are tried.
func (s *survey) shows(p *plan, like class) bool {
	all := stack{layers: slices.Concat(s.holders[""], s.holders[like.tenant]), rules: slices.Concat(s.rules[""], s.rules[like.tenant])}
	widest, possible := p.scope.Join(syntax.Scope{Tenant: like.tenant, Edition: like.edition, Service: like.service})
	if !possible || widest.Edition != like.edition {
		return false
	}
	if s.differs(p, all, widest) {
		return true
	}
	narrowed := func(requests []syntax.Scope, by syntax.Scope) []syntax.Scope {
		for _, request := range requests {
			if joined, possible := request.Join(by); possible && joined.Edition == like.edition && !by.Matches(request) &&
				len(requests) < maxVariants {
				requests = append(requests, joined)
			}
		}
		return requests
	}
	requests := []syntax.Scope{widest}
	for _, rule := range all.rules {
		requests = narrowed(requests, rule.Selectors)
		if condition(rule) != nil {
			told, _, _ := variants(condition(rule), widest)
			for _, request := range told {
				requests = narrowed(requests, request)
			}
		}
	}
	for _, request := range requests {
		if s.differs(p, all, request) {
			return true
		}
		for _, l := range all.layers {
			if both := narrowed([]syntax.Scope{request}, l.scope); l.scope.Rank() <= p.scope.Rank() && len(both) > 1 &&
				s.differs(p, all, both[1]) {
				return true
			}
		}
	}
	return false
}

// differs reports whether a request gets another value for a key that p changes.
func (s *survey) differs(p *plan, all stack, request syntax.Scope) bool {
	before := stack{request: request}
	for _, l := range all.layers {
		if l.scope.Matches(request) {
			before.layers = append(before.layers, l)
		}
	}
	for _, rule := range all.rules {
		if rule.Selectors.Matches(request) {
			before.rules = append(before.rules, rule)
		}
	}
	after := s.planned(before)
	return slices.ContainsFunc(p.changes, func(change api.Change) bool {
		was, is := before.winner(change.Key), after.winner(change.Key)
		return (was == nil) != (is == nil) || was != nil && !bytes.Equal(was.Value, is.Value)
	})
}
