package config

import (
	"fmt"
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/expression"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/state"
)

// governing returns the rules that are about a key. A tenant's own have no say
// where the operator has locked it, for passing the value over would override it.
func governing(rules []*state.Rule, key string, scope syntax.Scope) (about []*state.Rule) {
	locked := false
	for _, rule := range rules {
		if syntax.Match(rule.Key, key) {
			about = append(about, rule)
			locked = locked || rule.Locked && binding(rule) && rule.Selectors.Matches(scope)
		}
	}
	return slices.DeleteFunc(about, func(rule *state.Rule) bool { return locked && rule.Tenant != "" })
}

// binding reports whether a rule is the operator's, and more than a warning.
func binding(rule *state.Rule) bool { return rule.Tenant == "" && rule.Severity == api.SeverityError }

// breach is one demand of a rule that is not met.
type breach struct {
	rule *state.Rule
	kind api.ViolationKind
	// how completes a sentence about the key. It quotes no value.
	how string
}

func (b breach) message(key string) string {
	message := fmt.Sprintf("%s %s (rule %s", key, b.how, b.rule.Name)
	if b.rule.Description != "" {
		message += ": " + b.rule.Description
	}
	return message + ")"
}

// violation is an error only if always says that no request escapes it.
func (b breach) violation(scope, key string, always bool) api.Violation {
	v := api.Violation{Scope: scope, Key: key, Rule: b.rule.Name, Kind: b.kind, Severity: b.rule.Severity, Message: b.message(key)}
	if !always {
		v.Severity, v.Message = api.SeverityWarning, "for some requests, "+v.Message
	}
	return v
}

func missing(rule *state.Rule) breach {
	return breach{rule, api.ViolationRequired, "is required, and has no valid value"}
}

// breaches returns those that do not depend on the request. A schema that this
// node cannot compile, having come from a newer one, judges nothing.
func breaches(rule *state.Rule, c candidate) (found []breach) {
	if rule.Forbidden {
		found = append(found, breach{rule, api.ViolationForbidden, "is forbidden in " + rule.Scope})
	}
	if rule.Locked && c.defaultOf == nil && c.layer.id != rule.Scope && c.layer.scope.Rank() >= rule.Selectors.Rank() {
		found = append(found, breach{rule, api.ViolationLocked, "is locked in " + rule.Scope})
	}
	if rule.Sensitivity == api.SensitivitySecret && c.Type != api.TypeReference {
		found = append(found, breach{rule, api.ViolationSensitivity, "must be a reference to a secret"})
	}
	if rule.Shape == nil {
		return found
	}
	if shape, _ := rule.Shape(); shape != nil {
		if err := shape.Check(c.Value); err != nil {
			found = append(found, breach{rule, api.ViolationSchema, "does not fit the schema: " + err.Error()})
		}
	}
	return found
}

// condition returns a rule's expression, or nil.
func condition(rule *state.Rule) *expression.Condition {
	if rule.Condition == nil {
		return nil
	}
	compiled, _ := rule.Condition() // as in breaches
	return compiled
}

func variables(it api.Item, request syntax.Scope) map[string]any {
	return map[string]any{
		"value": expression.FromJSON(it.Value), "key": it.Key, "env": request.Env, "edition": request.Edition,
		"tenant": request.Tenant, "service": request.Service, "tags": request.Tags, "instance": request.Instance,
	}
}

// unmet returns the breach of a rule's expression for one request, if there is one.
func unmet(rule *state.Rule, it api.Item, request syntax.Scope) []breach {
	cond := condition(rule)
	if cond == nil {
		return nil
	}
	// CEL's own errors may quote the value.
	switch holds, err := cond.Holds(variables(it, request)); {
	case expression.OverCost(err):
		return []breach{{rule, api.ViolationExpression, "is over the cost limit of " + cond.Text}}
	case err != nil:
		return []breach{
			{rule, api.ViolationExpression, fmt.Sprintf("is of type %s, and %s cannot be evaluated for it", it.Type, cond.Text)},
		}
	case !holds:
		return []breach{{rule, api.ViolationExpression, "does not meet " + cond.Text}}
	}
	return nil
}

// anyOther stands for every name that nothing mentions. No real one equals it.
const anyOther = "~"

const maxVariants = 512

// variants returns requests within a scope that a condition may tell apart, and
// the variables in which they differ. exact says that any other request within
// the scope gets the same answer as one of them.
func variants(cond *expression.Condition, within syntax.Scope) (requests []syntax.Scope, free []string, exact bool) {
	requests, exact = []syntax.Scope{within}, true
	vary := func(name string, open bool, set func(*syntax.Scope, string)) {
		if !open || !slices.Contains(cond.Names, name) {
			return
		}
		free, exact = append(free, name), exact && !slices.Contains(cond.Computed, name) && name != "tags"
		known := requests
		for _, text := range append([]string{anyOther}, cond.Texts...) {
			if len(requests)+len(known) > maxVariants {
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

// unmetWithin is unmet for all the requests within a scope. always says that
// none of them meets the expression.
func unmetWithin(rule *state.Rule, it api.Item, within syntax.Scope) (found []breach, always bool) {
	cond := condition(rule)
	if cond == nil {
		return nil, false
	}
	requests, free, exact := variants(cond, within)
	always = true
	for i := 0; i < len(requests) && (always || found == nil); i++ {
		if one := unmet(rule, it, requests[i]); one == nil {
			always = false
		} else {
			found = one
		}
	}
	if always && !exact {
		// Without the free variables, CEL answers only if they do not matter.
		known := variables(it, within)
		for _, name := range free {
			delete(known, name)
		}
		_, err := cond.Holds(known)
		always = err == nil || expression.OverCost(err)
	}
	return found, always
}

// implied returns a scope with the edition that its tenant implies.
func implied(snap *state.Snapshot, scope syntax.Scope) syntax.Scope {
	if scope.Tenant != "" && scope.Edition == "" {
		if tenant := snap.Tenant(scope.Tenant); tenant != nil {
			scope.Edition = tenant.Edition
		}
	}
	return scope
}

// meet returns the requests that match two scopes, and whether there are any.
func meet(snap *state.Snapshot, a, b syntax.Scope) (syntax.Scope, bool) {
	if a.Tenant != "" && b.Tenant != "" && a.Tenant != b.Tenant {
		return syntax.Scope{}, false
	}
	joined, possible := a.Join(b)
	if !possible || joined.Tenant == "" || a.Tenant != "" && a.Edition != "" || b.Tenant != "" && b.Edition != "" {
		return joined, possible
	}
	edition := implied(snap, syntax.Scope{Tenant: joined.Tenant}).Edition
	possible, joined.Edition = joined.Edition == "" || joined.Edition == edition, edition
	return joined, possible
}

// rulesMeeting returns the rules that hold for some request that a scope reaches.
func rulesMeeting(snap *state.Snapshot, scope syntax.Scope) []*state.Rule {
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
		_, possible := meet(snap, scope, rule.Selectors)
		return !possible
	})
}

// violations judges an item for all the requests that its layer reaches. The
// rules must meet the layer's scope.
func violations(snap *state.Snapshot, rules []*state.Rule, c candidate) (found []api.Violation) {
	reach := implied(snap, c.layer.scope)
	for _, rule := range governing(rules, c.Key, reach) {
		covered := rule.Selectors.Matches(reach)
		for _, b := range breaches(rule, c) {
			found = append(found, b.violation(c.layer.id, c.Key, covered))
		}
		within, _ := meet(snap, c.layer.scope, rule.Selectors)
		broken, always := unmetWithin(rule, c.Item, within)
		for _, b := range broken {
			found = append(found, b.violation(c.layer.id, c.Key, covered && always))
		}
	}
	return found
}
