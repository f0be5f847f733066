package config

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/service/secret"
)

// Uses is [secret.Index]. It checks no right.
func (s *Service) Uses(ctx context.Context, tenant string, match func(syntax.Reference) bool) (uses []secret.Use, err error) {
	snap, err := s.committer.State.Sync(ctx)
	if err != nil {
		return nil, err
	}
	for b := range snap.Bundles() {
		if tenant != "" && b.Scope.Tenant != "" && b.Scope.Tenant != tenant {
			continue
		}
		list, err := s.open(keyOf(snap, b), &b.BundleVersion)
		if err != nil {
			return nil, err
		}
		for it, ref := range list.references {
			if match(ref) {
				uses = append(uses, secret.Use{Bundle: b, Item: *it, Reference: ref})
			}
		}
	}
	slices.SortStableFunc(uses, func(a, b secret.Use) int { return cmp.Compare(a.Bundle.BundleID, b.Bundle.BundleID) })
	return uses, nil
}

// references yields those of the items, and of what temporary ones will give way to.
func (list items) references(yield func(*api.Item, syntax.Reference) bool) {
	for i := range list {
		for it := &list[i].Item; it != nil; it = it.RevertsTo {
			if it.Type != api.TypeReference {
				continue
			}
			if ref, err := syntax.ParseReference(text(it.Value)); err == nil && !yield(it, ref) {
				return
			}
		}
	}
}

// needNoDraft refuses a secret that a draft or a staged version refers to, for neither
// can be rewritten.
func (s *Service) needNoDraft(ctx context.Context, c *access.Caller, tenant, path string) error {
	drafts, err := s.committer.DB.AllDrafts(ctx)
	snap := s.committer.State.Snapshot()
	for _, r := range snap.AllRunning() {
		if r.Staged != nil {
			drafts = append(drafts, r.Staged.BundleVersion)
		}
	}
	for _, d := range drafts {
		scope, _ := syntax.ParseScope(d.BundleID) // it is a bundle's
		if scope.Tenant != "" && scope.Tenant != tenant {
			continue
		}
		draft, err := findVersion(ctx, s.committer.DB.Reader, d.BundleID, d.Version)
		if err != nil {
			return err
		}
		list, err := s.open(keyOf(snap, &state.Bundle{Scope: scope}), draft)
		if err != nil {
			return err
		}
		for _, ref := range list.references {
			if which := "a draft"; ref.Tenant(tenant) == tenant && ref.Path == path {
				if mayInspect(c, scope) {
					which = fmt.Sprintf("the draft %d of %s", d.Version, d.BundleID)
				}
				return api.Errorf(api.CodeConflict, "%s refers to the secret %s: publish or discard it first", which, path)
			}
		}
	}
	return err
}

// MoveSecret moves a secret with its history, and rewrites the references to it
// in the same revision. Each of those is a write of its bundle.
func (s *Service) MoveSecret(ctx context.Context, c *access.Caller, tenant string, req api.MoveSecret) (api.SecretMoved, error) {
	return access.Do(c, secret.ActionMove, req.Path, func(a *access.Action) (moved api.SecretMoved, err error) {
		move, err := s.secrets.PrepareMove(ctx, c, a, tenant, req)
		if err = cmp.Or(err, syntax.Reason(req.Reason)); err != nil {
			return moved, err
		}
		path := a.Resource
		a.Reason = req.Reason
		rewrite := func() (secret.Write, error) {
			edits, err := s.rewrites(ctx, c, a, move)
			a.Resource, a.Tenant = path, move.Tenant()
			if err != nil {
				return nil, err
			}
			return s.prepareWrite(ctx, c, a, edits, cmp.Or(req.Reason, "a secret has moved"), new([]api.BundleWritten))
		}
		// A move that is refused should not reach the vault.
		if move.To != path {
			err = s.needNoDraft(ctx, c, move.Tenant(), path)
		}
		if err == nil && len(move.Uses) > 0 {
			_, err = rewrite()
		}
		if err == nil {
			err = move.Stage(ctx, a)
		}
		if err == nil {
			moved, err = move.Commit(ctx, a, rewrite)
		}
		if err != nil {
			move.Abandon(ctx)
		}
		return moved, err
	})
}

// rewrites returns an edit for each bundle that refers to a secret that moves.
func (s *Service) rewrites(ctx context.Context, c *access.Caller, a *access.Action, move *secret.PreparedMove) (edits []*edit, err error) {
	moved := map[string][]byte{} // the new text of each reference
	for _, use := range move.Uses {
		if keys, err := c.MayWrite(use.Bundle.Scope); err != nil || !keys.Has(use.Item.Key) {
			return nil, api.Errorf(api.CodeDenied,
				"a move rewrites each reference to the secret, and the caller may not write one of them: its usage lists those that the "+
					"caller may see")
		}
		if use.Bundle.Scope.Tenant == "" && use.Reference.Vault == syntax.Self {
			if err := s.needSoleOwner(ctx, move.Tenant(), use); err != nil {
				return nil, err
			}
		}
		if id := use.Bundle.BundleID; len(edits) == 0 || edits[len(edits)-1].id != id {
			e := &edit{
				Options: Options{IfMatch: []string{use.Bundle.ETag}}, action: actionWrite, event: changelog.ConfigChanged, upkeep: true,
			}
			e.next = func(present items) items { return rewritten(present, moved) }
			if e.bundle, err = s.authorize(ctx, a, id, c.MayWrite); err != nil {
				return nil, err
			}
			edits = append(edits, e)
		}
		use.Reference.Path = move.To
		moved[string(use.Item.Value)] = syntax.AppendString(nil, use.Reference.String())
	}
	return edits, nil
}

func rewritten(present items, moved map[string][]byte) items {
	next := slices.Clone(present)
	for i := range next {
		for it := &next[i].Item; it != nil; it = it.RevertsTo {
			if value := moved[string(it.Value)]; value != nil {
				it.Value = value
			}
			if it.RevertsTo != nil {
				it.RevertsTo = new(*it.RevertsTo)
			}
		}
	}
	return next
}

// needSoleOwner refuses to rewrite a shared reference that other tenants' own
// secrets depend on too.
func (s *Service) needSoleOwner(ctx context.Context, tenant string, use secret.Use) error {
	for other := range s.committer.State.Snapshot().Tenants() {
		if other.ID == tenant {
			continue
		}
		if same, err := s.committer.DB.Secret(ctx, other.ID, use.Reference.Path); err != nil || same != nil {
			return cmp.Or[error](err,
				api.Errorf(api.CodeConflict, "%s in %s also serves another tenant its own secret %s, so it cannot be rewritten",
					use.Item.Key, use.Bundle.BundleID, use.Reference.Path))
		}
	}
	return nil
}
