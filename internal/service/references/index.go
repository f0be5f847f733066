package references

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/service/bundle"
)

// Use is an item of a current bundle that is a reference.
type Use struct {
	Bundle    *state.Bundle
	Item      api.Item
	Reference syntax.Reference
}

// Index finds the references in bundles.
type Index struct {
	committer *access.Committer
	bundles   *bundle.Reader
}

// NewIndex returns an Index.
func NewIndex(committer *access.Committer, bundles *bundle.Reader) *Index {
	return &Index{committer, bundles}
}

// Uses returns the references for which match holds, in order of scope and key, among the current bundles
// that can apply to a tenant or, with "", to any. It checks no right.
func (x *Index) Uses(ctx context.Context, tenant string, match func(syntax.Reference) bool) (uses []Use, err error) {
	snap, err := x.committer.State.Sync(ctx)
	if err != nil {
		return nil, err
	}
	for b := range snap.Bundles() {
		if tenant != "" && b.Scope.Tenant != "" && b.Scope.Tenant != tenant {
			continue
		}
		list, err := x.bundles.Open(bundle.KeyOf(snap, b), &b.BundleVersion)
		if err != nil {
			return nil, err
		}
		for it, ref := range list.References {
			if match(ref) {
				uses = append(uses, Use{Bundle: b, Item: *it, Reference: ref})
			}
		}
	}
	slices.SortStableFunc(uses, func(a, b Use) int { return cmp.Compare(a.Bundle.BundleID, b.Bundle.BundleID) })
	return uses, nil
}

// NeedNoDraft refuses a secret that a draft or a staged version refers to, for neither
// can be rewritten.
func (x *Index) NeedNoDraft(ctx context.Context, c *access.Caller, tenant, path string) error {
	drafts, err := x.committer.DB.AllDrafts(ctx)
	snap := x.committer.State.Snapshot()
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
		draft, err := bundle.FindVersion(ctx, x.committer.DB.Reader, d.BundleID, d.Version)
		if err != nil {
			return err
		}
		list, err := x.bundles.Open(bundle.KeyOf(snap, &state.Bundle{Scope: scope}), draft)
		if err != nil {
			return err
		}
		for _, ref := range list.References {
			if which := "a draft"; ref.Tenant(tenant) == tenant && ref.Path == path {
				if bundle.MayInspect(c, scope) {
					which = fmt.Sprintf("the draft %d of %s", d.Version, d.BundleID)
				}
				return api.Errorf(api.CodeConflict, "%s refers to the secret %s: publish or discard it first", which, path)
			}
		}
	}
	return err
}
