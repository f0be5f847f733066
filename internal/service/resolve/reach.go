package resolve

import (
	"cmp"
	"context"
	"slices"

	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
)

// Reach tells which requests a change gives another result. It checks no right.
type Reach struct {
	service       *Service
	before, after side
	// secrets are the events of the change that readers of a secret notice.
	secrets []changelog.Event
}

// side is one side of a change.
type side struct {
	snap *state.Snapshot
	// editions stand in for the snapshot's tenants, unless they are nil.
	editions map[string]string
}

// ReachOf returns that of a revision.
func (s *Service) ReachOf(ctx context.Context, entry *changelog.Entry) (*Reach, error) {
	reach := &Reach{service: s}
	for _, event := range entry.Events {
		quiet := []changelog.Type{changelog.SecretConfigured, changelog.SecretRenewed, changelog.SecretExpiring, changelog.SecretStaged}
		if event.Type.Subject() == changelog.Secret && !slices.Contains(quiet, event.Type) {
			reach.secrets = append(reach.secrets, event)
		}
	}
	return reach, s.committer.State.Read(ctx, func(snap *state.Snapshot, r store.Reader) error {
		for revision, moment := range map[int64]*side{entry.Revision - 1: &reach.before, entry.Revision: &reach.after} {
			past, err := snap.Past(ctx, r, revision, "", func(*state.Past, syntax.Scope) bool { return true })
			if err != nil {
				return err
			}
			*moment = side{past.Snapshot, past.Editions}
		}
		return nil
	})
}

// ReachOfRollout returns that of a running rollout, were it to take every instance.
func (s *Service) ReachOfRollout(snap *state.Snapshot, r *state.Rollout) *Reach {
	return &Reach{service: s, before: side{snap: snap.Supposing(r, 0)}, after: side{snap: snap.Supposing(r, state.Everyone)}}
}

// merge returns nil for a tenant that does not exist at the moment.
func (m side) merge(ctx context.Context, s *Service, req *Request) (*merged, error) {
	request, tenant := req.scope, m.snap.Tenant(req.scope.Tenant)
	edition, existed := m.editions[request.Tenant]
	if tenant == nil || tenant.Key == nil || m.editions != nil && !existed {
		return nil, nil
	}
	if m.editions == nil {
		edition = tenant.Edition
	}
	request.Edition = cmp.Or(request.Edition, edition)
	result, err := s.merge(ctx, m.snap, request, req)
	if err != nil {
		return nil, err
	}
	return result.merged, nil
}

// Has reports whether a request gets another value, or another version of a secret.
func (r *Reach) Has(ctx context.Context, req *Request) (bool, error) {
	before, beforeErr := r.before.merge(ctx, r.service, req)
	after, afterErr := r.after.merge(ctx, r.service, req)
	if before == nil || after == nil {
		if beforeErr != nil {
			return false, beforeErr
		}
		return false, afterErr
	}
	return before.eTag != after.eTag || slices.ContainsFunc(after.targets, func(ref syntax.Reference) bool {
		return r.hasSecret(ref, req.scope)
	}), nil
}

func (r *Reach) hasSecret(ref syntax.Reference, request syntax.Scope) bool {
	tenant := ref.Tenant(request.Tenant)
	was := r.before.snap.StagedVersion(tenant, ref.Path, request.Instance)
	is := r.after.snap.StagedVersion(tenant, ref.Path, request.Instance)
	return ref.Version == 0 && was != is || slices.ContainsFunc(r.secrets, func(e changelog.Event) bool {
		return e.Tenant == tenant && e.Resource == ref.Path && (ref.Version == 0 || e.Version == 0 || e.Version == ref.Version)
	})
}
