package config

import (
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/mirror"
	"github.com/keywell-project/keywell/internal/syntax"
)

// masker has the rules that make keys sensitive in some scopes. They are those of
// today, so a new one also covers old versions.
type masker []*mirror.Rule

func newMasker(view *mirror.View, scopes ...syntax.Scope) (m masker) {
	for _, scope := range scopes {
		for _, rule := range slices.Concat(view.RulesOf(""), view.RulesOf(scope.Tenant)) {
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
	if it == nil || !slices.ContainsFunc(m, func(rule *mirror.Rule) bool { return syntax.Match(rule.Key, it.Key) }) {
		return it
	}
	masked := *it
	if masked.RevertsTo = m.mask(it.RevertsTo); it.Type != api.TypeReference {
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
