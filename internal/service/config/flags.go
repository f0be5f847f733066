package config

import (
	"context"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
)

// ErrNoFlag is the one answer for a key that is absent, is no flag, or is hidden
// from the caller.
var ErrNoFlag error = api.Errorf(api.CodeNotFound, "there is no such flag for this context: `keywell config set --flag` marks a key as one")

// Flag is the value that a request gets for a key that is marked as a flag.
type Flag struct {
	Key string
	// Value is JSON. Its bytes are shared.
	Value []byte
	// Scope is that of the bundle that gave the value, or of the rule if Default is set.
	Scope   string
	Default bool
}

// Flags returns the flags of a query, in key order.
func (s *Service) Flags(ctx context.Context, c *access.Caller, q api.Query) ([]Flag, error) {
	return access.Do(c, "config.flags", "", func(a *access.Action) (flags []Flag, err error) {
		st, req, err := s.flagStack(ctx, c, a, q)
		if err != nil {
			return nil, err
		}
		for _, key := range st.keys(req) {
			if flag, found := st.flag(key); found {
				flags = append(flags, flag)
			}
		}
		return flags, nil
	})
}

// Flag returns one flag of a query, or [ErrNoFlag].
func (s *Service) Flag(ctx context.Context, c *access.Caller, q api.Query, key string) (Flag, error) {
	return access.Do(c, "config.flags", "", func(a *access.Action) (Flag, error) {
		st, req, err := s.flagStack(ctx, c, a, q)
		if err != nil {
			return Flag{}, err
		}
		if flag, found := st.flag(key); found && req.keys.Has(key) {
			return flag, nil
		}
		return Flag{}, ErrNoFlag
	})
}

func (s *Service) flagStack(ctx context.Context, c *access.Caller, a *access.Action, q api.Query) (stack, *Request, error) {
	req, err := Authorize(ctx, c, a, q)
	if err != nil {
		return stack{}, nil, err
	}
	result, err := s.newResult(ctx, s.committer.State.Snapshot(), req)
	if err != nil {
		return stack{}, nil, err
	}
	st, err := s.stackOf(result.snap, result.Scope)
	return st, req, err
}

// flag returns a key's winner if any layer marks the key, so that an override need
// not repeat the mark. Flags go to browsers, so a reference or a sensitive key is
// never one. Nor is null, which no type of flag can hold.
func (st stack) flag(key string) (Flag, bool) {
	if !slices.ContainsFunc(st.layers, func(l *layer) bool { return marksFlag(l.items.find(key)) }) {
		return Flag{}, false
	}
	all, rules := st.candidates(key)
	i := slices.IndexFunc(all, func(c candidate) bool { return st.objection(c, rules) == "" })
	sensitive := slices.ContainsFunc(governing(st.rules, key, st.request), func(rule *state.Rule) bool { return rule.Sensitivity != "" })
	if i < 0 || sensitive || all[i].Type == api.TypeReference || string(all[i].Value) == "null" {
		return Flag{}, false
	}
	return Flag{Key: key, Value: all[i].Value, Scope: all[i].layer.id, Default: all[i].defaultOf != nil}, true
}

func marksFlag(it *item) bool {
	if it == nil || it.Metadata == nil {
		return false
	}
	var metadata struct {
		Flag bool `json:"flag"`
	}
	return json.Unmarshal(it.Metadata, &metadata) == nil && metadata.Flag
}
