package config

import (
	"context"
	"sync/atomic"

	"github.com/keywell-project/keywell/internal/base/cache"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/service/secret"
)

// What each cache may hold, in bytes.
const (
	openedBytes = 16 << 20
	mergedBytes = 64 << 20
	changeBytes = 4 << 20
)

// Service has the operations on configuration.
//
// The caches are keyed by the ETags of bundle versions, rules and results, which are immutable.
// So nothing in them is ever wrong, and a write needs to evict nothing.
type Service struct {
	committer *access.Committer
	secrets   *secret.Service
	opened    *cache.Cache[string, items]
	merged    *cache.Cache[string, *merged]
	changes   *cache.Cache[changeKey, *Change]
	parsing   chan struct{}
	// These count what [Counts] has.
	lookups, merges, errors, warnings atomic.Int64
	// reviewed are the environments that take only drafts which another publishes.
	reviewed []string
}

// Counts are of what a node has done since its start.
type Counts struct {
	// Merges are the Lookups of results that the cache did not have.
	Lookups, Merges int64
	// Errors and Warnings are the violations of rules in writes, without dry runs.
	Errors, Warnings int64
}

// Counts returns those so far.
func (s *Service) Counts() Counts {
	return Counts{s.lookups.Load(), s.merges.Load(), s.errors.Load(), s.warnings.Load()}
}

// New returns a Service.
func New(committer *access.Committer, secrets *secret.Service, reviewed []string) *Service {
	s := &Service{
		committer: committer,
		secrets:   secrets,
		reviewed:  reviewed,
		parsing:   make(chan struct{}, 1),
		opened: cache.New(cache.Settings[string, items]{
			Capacity: openedBytes,
			Weight:   func(_ string, list items) int { return list.size() },
		}),
		merged: cache.New(cache.Settings[string, *merged]{
			Capacity: mergedBytes,
			Weight:   func(key string, m *merged) int { return len(key) + m.size() },
		}),
		changes: cache.New(cache.Settings[changeKey, *Change]{
			Capacity: changeBytes,
			Weight:   func(_ changeKey, c *Change) int { return 512 + 3*len(c.Encoded) },
		}),
	}
	secrets.Index = s
	committer.State.Listen(state.Listener{After: func(step state.Step) {
		if step.Reloaded { // as after a tenant's deletion
			s.opened.Clear()
			s.merged.Clear()
			s.changes.Clear()
		}
	}})
	return s
}

// bundle is a scope that the caller has been allowed to act on.
type bundle struct {
	id    string
	scope syntax.Scope
	key   *seal.Key
	// keys are those that the caller may act on.
	keys access.Keys
	// quota is how many bundles its tenant may have.
	quota int
	// author tells the caller from others of the same name.
	author string
}

// authorize is the first step of every operation on one bundle.
func (s *Service) authorize(ctx context.Context, a *access.Action, id string, may func(syntax.Scope) (access.Keys, error)) (bundle, error) {
	scope, err := syntax.ParseScope(id)
	if err != nil {
		// In a change set, the tenant of the part before must not get this record.
		a.Resource, a.Tenant = id, ""
		return bundle{}, err
	}
	a.Resource, a.Tenant = scope.String(), scope.Tenant
	keys, err := may(scope)
	if err != nil {
		return bundle{}, err
	}
	b := bundle{id: a.Resource, scope: scope, key: s.committer.State.Snapshot().SharedKey, keys: keys, author: a.Identity()}
	if scope.Tenant != "" {
		tenant, err := a.Enter(ctx, scope.Tenant)
		if err != nil {
			return bundle{}, err
		}
		b.key, b.quota = tenant.Key, s.committer.LimitsOf(tenant).Bundles
	}
	return b, nil
}

// mayInspect is for lists, which skip what the caller may not read.
func mayInspect(c *access.Caller, scope syntax.Scope) bool {
	if scope.Tenant != "" && !c.Reaches(scope.Tenant) {
		return false
	}
	_, err := c.MayInspect(scope)
	return err == nil
}

// keyOf returns the key that seals a bundle of a snapshot.
func keyOf(snap *state.Snapshot, b *state.Bundle) *seal.Key {
	if b.Scope.Tenant == "" {
		return snap.SharedKey
	}
	return snap.Tenant(b.Scope.Tenant).Key
}
