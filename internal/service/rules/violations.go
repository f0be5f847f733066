package rules

import (
	"fmt"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/service/bundle"
)

// MaxViolations bounds a list of violations or conflicts.
const MaxViolations = syntax.MaxItems

// IsError reports whether a violation refuses a write.
func IsError(v api.Violation) bool { return v.Severity == api.SeverityError }

// Summary joins the first messages of some violations.
func Summary(list []api.Violation) string {
	const most = 3
	var messages []string
	for _, v := range list[:min(most, len(list))] {
		messages = append(messages, v.Message)
	}
	if len(list) > most {
		messages = append(messages, fmt.Sprintf("and %d more", len(list)-most))
	}
	return strings.Join(messages, "; ")
}

// Violations validates an item for all the requests that its layer reaches. The
// rules must meet the layer's scope.
func Violations(snap *state.Snapshot, rules []*state.Rule, c Candidate) (found []api.Violation) {
	reach := Implied(snap, c.Layer.Scope)
	for _, rule := range Governing(rules, c.Key, reach) {
		covered := rule.Selectors.Matches(reach)
		for _, b := range breaches(rule, c) {
			found = append(found, b.Violation(c.Layer.ID, c.Key, covered))
		}
		within, _ := Meet(snap, c.Layer.Scope, rule.Selectors)
		broken, always := unmetWithin(rule, c.Item.Item, within)
		for _, b := range broken {
			found = append(found, b.Violation(c.Layer.ID, c.Key, covered && always))
		}
	}
	return found
}

// Misfit checks an item against the schema that it names.
func Misfit(snap *state.Snapshot, l *bundle.Layer, it *bundle.Item) []api.Violation {
	if it.SchemaRef == "" {
		return nil
	}
	return misfitWith(schemaFor(snap, l.Scope.Tenant, it.SchemaRef), l, it)
}

func misfitWith(schema *state.Schema, l *bundle.Layer, it *bundle.Item) []api.Violation {
	v := api.Violation{Scope: l.ID, Key: it.Key, Kind: api.ViolationSchema, Severity: api.SeverityError}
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
