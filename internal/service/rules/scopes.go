package rules

import (
	"slices"

	"github.com/keywell-project/keywell/internal/base/expression"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/state"
)

// AnyOther stands for every name that nothing mentions. No real one equals it.
const AnyOther = "~"

// MaxVariants bounds the requests that are tried in place of all those within a scope.
const MaxVariants = 512

// Variants returns requests within a scope that a condition may tell apart, and
// the variables in which they differ. exact says that any other request within
// the scope gets the same answer as one of them.
func Variants(cond *expression.Condition, within syntax.Scope) (requests []syntax.Scope, free []string, exact bool) {
	requests, exact = []syntax.Scope{within}, true
	vary := func(name string, open bool, set func(*syntax.Scope, string)) {
		if !open || !slices.Contains(cond.Names, name) {
			return
		}
		free, exact = append(free, name), exact && !slices.Contains(cond.Computed, name) && name != "tags"
		known := requests
		for _, text := range append([]string{AnyOther}, cond.Texts...) {
			if len(requests)+len(known) > MaxVariants {
				exact = false
				return
			}
			for _, request := range known {
				set(&request, text)
				requests = append(requests, request)
			}
		}
	}
	vary("env", within.Env == "", func(r *syntax.Scope, text string) { r.Env = text })
	vary("edition", within.Edition == "" && within.Tenant == "", func(r *syntax.Scope, text string) { r.Edition = text })
	vary("tenant", within.Tenant == "", func(r *syntax.Scope, text string) { r.Tenant = text })
	vary("service", within.Service == "", func(r *syntax.Scope, text string) { r.Service = text })
	vary("instance", within.Instance == "", func(r *syntax.Scope, text string) { r.Instance = text })
	vary("tags", true, func(r *syntax.Scope, text string) { r.Tags = append(slices.Clip(r.Tags), text) })
	return requests, free, exact
}

// Implied returns a scope with the edition that its tenant implies.
func Implied(snap *state.Snapshot, scope syntax.Scope) syntax.Scope {
	if scope.Tenant != "" && scope.Edition == "" {
		if tenant := snap.Tenant(scope.Tenant); tenant != nil {
			scope.Edition = tenant.Edition
		}
	}
	return scope
}

// Meet returns the requests that match two scopes, and whether there are any.
func Meet(snap *state.Snapshot, a, b syntax.Scope) (syntax.Scope, bool) {
	if a.Tenant != "" && b.Tenant != "" && a.Tenant != b.Tenant {
		return syntax.Scope{}, false
	}
	joined, possible := a.Join(b)
	if !possible || joined.Tenant == "" || a.Tenant != "" && a.Edition != "" || b.Tenant != "" && b.Edition != "" {
		return joined, possible
	}
	edition := Implied(snap, syntax.Scope{Tenant: joined.Tenant}).Edition
	possible, joined.Edition = joined.Edition == "" || joined.Edition == edition, edition
	return joined, possible
}

// Meeting returns the rules that hold for some request that a scope reaches.
func Meeting(snap *state.Snapshot, scope syntax.Scope) []*state.Rule {
	rules := slices.Clone(snap.RulesOf(""))
	if scope.Tenant != "" {
		rules = append(rules, snap.RulesOf(scope.Tenant)...)
	} else {
		shared := len(rules)
		for rule := range snap.Rules() {
			if rule.Selectors.Tenant != "" {
				rules = append(rules, rule)
			}
		}
		slices.SortFunc(rules[shared:], state.CompareRules)
	}
	return slices.DeleteFunc(rules, func(rule *state.Rule) bool {
		_, possible := Meet(snap, scope, rule.Selectors)
		return !possible
	})
}
