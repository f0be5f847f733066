package state

import (
	"context"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/seal"
)

// NeedFresh refuses an answer from memory that would be too old for the
// node, or for a tenant if one is given.
func (s *State) NeedFresh(ctx context.Context, tenant *Tenant) error {
	age, stale := s.Staleness()
	forbidden := tenant != nil && tenant.ForbidStale
	if !stale || age < s.ServeStaleFor && !forbidden {
		return nil
	}
	// The node may only have been slow.
	if _, err := s.Sync(ctx); err == nil {
		return nil
	}
	if forbidden {
		return api.Errorf(api.CodeUnavailable, "the database is away, and the tenant %s forbids stale answers", tenant.ID)
	}
	return api.Errorf(api.CodeUnavailable, "the database has been away for longer than the %v that this node serves from memory",
		s.ServeStaleFor)
}

// KeyFor returns a tenant's key that can open sealed: key itself, unless a
// rotation has come between it and the data.
func (s *State) KeyFor(ctx context.Context, tenant string, key *seal.Key, sealed []byte) *seal.Key {
	if key.Has(sealed) {
		return key
	}
	if snap, err := s.Sync(ctx); err == nil && snap.Tenant(tenant) != nil && snap.Tenant(tenant).Key != nil {
		return snap.Tenant(tenant).Key
	}
	return key
}

// FindTenant returns a tenant in any status. It checks no right.
func (s *State) FindTenant(ctx context.Context, id string) (*Tenant, error) {
	if tenant := s.Snapshot().Tenant(id); tenant != nil {
		return tenant, nil
	}
	// It may have been made a moment ago.
	snap, err := s.Sync(ctx)
	if err != nil {
		return nil, err
	}
	if tenant := snap.Tenant(id); tenant != nil {
		return tenant, nil
	}
	return nil, NoTenant(id)
}

// NoTenant is the refusal of a tenant that does not exist.
func NoTenant(id string) error {
	return api.Errorf(api.CodeNotFound, "there is no tenant %s: create it first", id)
}

// CatchUp returns once this node serves a revision or a later one.
func (s *State) CatchUp(ctx context.Context, revision int64) error {
	_, err := s.Await(ctx, revision)
	return err
}
