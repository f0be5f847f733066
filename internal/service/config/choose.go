package config

import (
	"cmp"
	"slices"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/state"
)

// layer is a version of a bundle, opened. It may be one that is only planned.
type layer struct {
	id      string
	scope   syntax.Scope
	version int
	items   items
}

func (s *Service) layerOf(snap *state.Snapshot, b *state.Bundle) (*layer, error) {
	list, err := s.open(keyOf(snap, b), &b.BundleVersion)
	return &layer{b.BundleID, b.Scope, b.Version, list}, err
}

// stack is all that decides a request's result. Resolves, previews and the
// checks of a write all ask one, so they cannot disagree.
type stack struct {
	request syntax.Scope
	layers  []*layer
	rules   []*state.Rule
}

func (s *Service) stackOf(snap *state.Snapshot, request syntax.Scope) (stack, error) {
	st := stack{request: request, rules: snap.AppendRules(nil, request)}
	for _, b := range snap.AppendLayers(nil, request) {
		l, err := s.layerOf(snap, b)
		if err != nil {
			return stack{}, err
		}
		st.layers = append(st.layers, l)
	}
	return st, nil
}

// keys returns, in order, those that a layer has or a rule requires and that
// the request may see.
func (st stack) keys(req *Request) []string {
	var keys []string
	for _, l := range st.layers {
		for i := range l.items {
			keys = append(keys, l.items[i].Key)
		}
	}
	for _, rule := range st.rules {
		if rule.Required {
			keys = append(keys, rule.Key)
		}
	}
	keys = slices.DeleteFunc(keys, func(key string) bool { return !strings.HasPrefix(key, req.prefix) || !req.keys.Has(key) })
	slices.Sort(keys)
	return slices.Compact(keys)
}

// candidate is one value for a key: a layer's, or a rule's default.
type candidate struct {
	*item
	layer     *layer
	defaultOf *state.Rule
}

// candidates returns a key's values by falling rank, and the rules that judge them.
func (st stack) candidates(key string) (all []candidate, rules []*state.Rule) {
	for _, l := range st.layers {
		if it := l.items.find(key); it != nil {
			all = append(all, candidate{item: it, layer: l})
		}
	}
	slices.SortFunc(all, byRank)
	rules, fromLayers := governing(st.rules, key, st.request), len(all)
	for _, rule := range rules {
		if rule.Default != nil {
			all = append(all, defaultOf(rule))
		}
	}
	slices.SortStableFunc(all[fromLayers:], byRank)
	// A tenant's own rules cannot leave it without a key that the operator requires.
	if slices.ContainsFunc(rules, func(rule *state.Rule) bool { return rule.Required && binding(rule) }) &&
		!slices.ContainsFunc(all, func(c candidate) bool { return st.objection(c, rules) == "" }) {
		rules = slices.DeleteFunc(rules, func(rule *state.Rule) bool { return rule.Tenant != "" })
	}
	return all, rules
}

func defaultOf(rule *state.Rule) candidate {
	it := &item{Item: api.Item{Key: rule.Key, Value: rule.Default, Type: inferType(rule.Default)}, Changed: rule.Revision}
	return candidate{it, &layer{id: rule.Scope, scope: rule.Selectors}, rule}
}

func byRank(a, b candidate) int {
	return cmp.Or(
		cmp.Compare(b.layer.scope.Rank(), a.layer.scope.Rank()),
		cmp.Compare(len(b.layer.scope.Tags), len(a.layer.scope.Tags)),
		cmp.Compare(b.Changed, a.Changed),
		strings.Compare(a.layer.id, b.layer.id),
	)
}

// objection returns why a request is not served a candidate, or "".
func (st stack) objection(c candidate, rules []*state.Rule) string {
	for _, rule := range rules {
		if rule.Severity != api.SeverityError {
			continue
		}
		if found := append(breaches(rule, c), unmet(rule, c.Item, st.request)...); len(found) > 0 {
			return found[0].message(c.Key)
		}
	}
	return ""
}

// winner returns the item that the request gets for a key, or nil.
func (st stack) winner(key string) *item {
	all, rules := st.candidates(key)
	for _, c := range all {
		if st.objection(c, rules) == "" {
			return c.item
		}
	}
	return nil
}

// trace lists each key's values, with those that a rule passes over last.
func (st stack) trace(req *Request) map[string][]api.TraceEntry {
	trace := map[string][]api.TraceEntry{}
	for _, key := range st.keys(req) {
		var served, passed []api.TraceEntry
		all, rules := st.candidates(key)
		for _, c := range all {
			entry := api.TraceEntry{Scope: c.layer.id, Version: c.layer.version, Value: c.Value, PassedOver: st.objection(c, rules)}
			if c.defaultOf != nil {
				entry.DefaultOf = c.defaultOf.Name
			}
			if entry.PassedOver == "" {
				served = append(served, entry)
			} else {
				passed = append(passed, entry)
			}
		}
		if len(all) > 0 {
			trace[key] = append(served, passed...)
		}
	}
	return trace
}
