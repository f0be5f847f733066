package config

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
)

// newRule checks a rule's terms, and gives them their one spelling.
func newRule(name string, terms api.RuleTerms) (_ *state.Rule, err error) {
	terms.Severity = cmp.Or(terms.Severity, api.SeverityError)
	if err := cmp.Or(syntax.Key("key", terms.Key), syntax.Line("description", terms.Description, syntax.MaxKey),
		checkTerms(terms)); err != nil {
		return nil, err
	}
	if terms.Default != nil {
		if terms.Default, err = limitedJSON("default", terms.Default); err != nil {
			return nil, err
		}
		if inferType(terms.Default) == api.TypeReference {
			return nil, api.Errorf(api.CodeInvalid, "default cannot be a reference: put that in a bundle")
		}
	}
	if terms.Schema != nil {
		if terms.Schema, err = syntax.JSON("schema", terms.Schema); err != nil {
			return nil, err
		}
	}
	rule := &state.Rule{Rule: api.Rule{Name: name, RuleTerms: terms}}
	if err = rule.Prepare(); err == nil && rule.Shape != nil {
		_, err = rule.Shape()
	}
	if err == nil && rule.Condition != nil {
		_, err = rule.Condition()
	}
	rule.Scope = rule.Selectors.String()
	return rule, err
}

func checkTerms(t api.RuleTerms) error {
	invalid := func(message string) error { return api.Errorf(api.CodeInvalid, "%s", message) }
	switch {
	case t.Scope == "":
		return api.Errorf(api.CodeMalformed, "scope is required: global, or selectors such as edition=free")
	case t.Severity != api.SeverityError && t.Severity != api.SeverityWarning:
		return invalid("severity must be error or warning")
	case t.Sensitivity != "" && t.Sensitivity != api.SensitivityPII && t.Sensitivity != api.SensitivitySecret:
		return invalid("sensitivity must be pii or secret")
	case t.Required && strings.Contains(t.Key, "*"):
		return invalid("a required key cannot be a pattern")
	case t.Required && t.Forbidden:
		return invalid("a key cannot be both required and forbidden")
	case t.Default != nil && !t.Required:
		return invalid("default goes with required")
	case !t.Required && !t.Locked && !t.Forbidden && t.Schema == nil && t.Expression == "" && t.Sensitivity == "":
		return invalid("a rule needs one of required, locked, forbidden, schema, expression and sensitivity")
	}
	return nil
}

// withRule returns rules with one added, in place of any of its name.
func withRule(rules []*state.Rule, rule *state.Rule) []*state.Rule {
	return append(slices.DeleteFunc(rules, func(old *state.Rule) bool { return state.CompareRules(old, rule) == 0 }), rule)
}

// checkDefault refuses a default that no request would be served.
func checkDefault(snap *state.Snapshot, rule *state.Rule) error {
	if rule.Default == nil {
		return nil
	}
	found := violations(snap, withRule(rulesMeeting(snap, rule.Selectors), rule), defaultOf(rule))
	found = slices.DeleteFunc(found, func(v api.Violation) bool { return !isError(v) })
	if len(found) == 0 {
		return nil
	}
	return &api.Error{Code: api.CodeInvalid, Message: "the default is not valid: " + summary(found), Violations: found}
}

// concerns returns a test that is true of each bundle that can break a rule, by
// what it has or by what it lacks.
func concerns(snap *state.Snapshot, rule *state.Rule) func(*state.Bundle) bool {
	has := mentions(snap, only(rule.Key))
	return func(b *state.Bundle) bool {
		_, possible := meet(snap, b.Scope, rule.Selectors)
		return possible && (rule.Required || strings.Contains(rule.Key, "*") || has(b))
	}
}

// ruleConflicts returns what the existing bundles would be told if they were
// written under a rule.
func (s *Service) ruleConflicts(ctx context.Context, snap *state.Snapshot, rule *state.Rule) (conflicts []api.Violation, err error) {
	has, matters := mentions(snap, only(rule.Key)), concerns(snap, rule)
	for b := range snap.Bundles() {
		if !matters(b) || rule.Required && !has(b) {
			continue
		}
		l, err := s.layerOf(snap, b)
		if err = cmp.Or(err, ended(ctx)); err != nil {
			return nil, err
		}
		for i := range l.items {
			conflicts = append(conflicts, violations(snap, []*state.Rule{rule}, candidate{item: &l.items[i], layer: l})...)
		}
		if len(conflicts) >= maxViolations {
			break
		}
	}
	if rule.Required && rule.Default == nil {
		lacking, err := s.lacking(snap, rule, has)
		if err != nil {
			return nil, err
		}
		conflicts = append(conflicts, lacking...)
	}
	slices.SortStableFunc(conflicts, func(a, b api.Violation) int { return strings.Compare(a.Scope, b.Scope) })
	return conflicts[:min(len(conflicts), maxViolations)], nil
}

// lacking returns the bundles within a rule's scope that none of their requests
// gets its key with.
func (s *Service) lacking(snap *state.Snapshot, rule *state.Rule, has func(*state.Bundle) bool) (conflicts []api.Violation, err error) {
	holders, err := s.search(snap, has)
	suppliers := map[string][]syntax.Scope{} // by tenant, and all of them under anyOther
	for _, l := range holders {
		if l.items.find(rule.Key) != nil {
			suppliers[l.scope.Tenant], suppliers[anyOther] = append(suppliers[l.scope.Tenant],
				l.scope), append(suppliers[anyOther], l.scope)
		}
	}
	for _, other := range rulesMeeting(snap, rule.Selectors) {
		if other.Default != nil && other.Key == rule.Key && state.CompareRules(other, rule) != 0 {
			suppliers[""] = append(suppliers[""], other.Selectors)
		}
	}
	for b := range snap.Bundles() {
		supplies := func(scope syntax.Scope) bool {
			_, possible := meet(snap, b.Scope, scope)
			return possible
		}
		if len(conflicts) < maxViolations && rule.Selectors.Matches(implied(snap, b.Scope)) &&
			!slices.ContainsFunc(suppliers[""], supplies) && !slices.ContainsFunc(suppliers[cmp.Or(b.Scope.Tenant, anyOther)], supplies) {
			conflicts = append(conflicts, missing(rule).violation(b.BundleID, rule.Key, true))
		}
	}
	return conflicts, err
}

// visibleTo returns the conflicts in bundles and keys that the caller may read.
func visibleTo(c *access.Caller, conflicts []api.Violation) []api.Violation {
	return slices.DeleteFunc(slices.Clone(conflicts), func(v api.Violation) bool {
		scope, _ := syntax.ParseScope(v.Scope) // it is a bundle's
		keys, err := c.MayInspect(scope)
		return err != nil || !keys.Has(v.Key)
	})
}

func needsForce(what string, conflicts []api.Violation) error {
	refusal := api.Errorf(api.CodeConflict, "existing values break the %s, so it needs force", what)
	refusal.Conflicts = conflicts
	return refusal
}
