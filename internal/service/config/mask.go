package config

import (
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/state"
)

// masker has the rules that make keys sensitive in some scopes. They are those of
// today, so a new one also covers old versions.
type masker []*state.Rule

func newMasker(snap *state.Snapshot, scopes ...syntax.Scope) (m masker) {
	for _, scope := range scopes {
		for _, rule := range slices.Concat(snap.RulesOf(""), snap.RulesOf(scope.Tenant)) {
			// A tenant's edition may have been another when the value was written.
			if _, possible := scope.Join(rule.Selectors); possible && rule.Sensitivity != "" {
				m = append(m, rule)
			}
		}
	}
	return m
}

// mask returns an item, or a copy of it without its value.
func (m masker) mask(it *api.Item) *api.Item {
	if it == nil || !slices.ContainsFunc(m, func(rule *state.Rule) bool { return syntax.Match(rule.Key, it.Key) }) {
		return it
	}
	masked := *it
	masked.RevertsTo = m.mask(it.RevertsTo)
	if it.Type != api.TypeReference {
		masked.Value, masked.Masked = []byte(`"<redacted>"`), true
	}
	return &masked
}

func (m masker) maskChanges(changes []api.Change) []api.Change {
	masked := make([]api.Change, len(changes))
	for i, change := range changes {
		masked[i] = api.Change{Key: change.Key, Before: m.mask(change.Before), After: m.mask(change.After)}
	}
	return masked
}
