package access

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
)

// SaveTenant stores a tenant as of the revision that tx makes.
func SaveTenant(tx *store.Tx, shared *seal.Key, tenant *api.Tenant) error {
	tenant.Revision = tx.Revision
	return state.Save(tx, shared, store.Object{Kind: store.KindTenant, Name: tenant.ID, Tenant: tenant.ID}, tenant)
}

// SetKeyVersion records which version of a tenant's key seals from now on.
func (ch *Change) SetKeyVersion(ctx context.Context, id string, version int) error {
	tenant, err := ch.StoredTenant(ctx, id)
	if err != nil {
		return err
	}
	if tenant == nil {
		return state.NoTenant(id)
	}
	tenant.KeyVersion = version
	return SaveTenant(ch.Tx, ch.SharedKey, tenant)
}

// TenantKey returns a tenant's key as the database has it, or nil if that is gone.
func (ch *Change) TenantKey(ctx context.Context, id string) (*seal.Key, error) {
	versions, err := ch.Keys(ctx, seal.TenantOwner(id))
	if err != nil || len(versions) == 0 {
		return nil, err
	}
	return ch.action.caller.committer.root.Unwrap(versions...)
}

// StoredTenant returns a tenant as the database has it, or nil.
func (ch *Change) StoredTenant(ctx context.Context, id string) (*api.Tenant, error) {
	row, err := ch.Tenant(ctx, id)
	return state.Open[api.Tenant](ch.SharedKey, row, err)
}

// NoteEditions gives each of a tenant's events the edition that the write leaves
// that tenant with. The known tenants spare opening a row that has not changed.
func NoteEditions(ctx context.Context, tx *store.Tx, shared *seal.Key, events []changelog.Event, known ...*state.Tenant) error {
	editions := map[string]string{"": ""}
	for i := range events {
		event := &events[i]
		edition, found := editions[event.Tenant]
		if !found {
			var err error
			if edition, err = storedEdition(ctx, tx, shared, event.Tenant, known); err != nil {
				return err
			}
			editions[event.Tenant] = edition
		}
		// The event that removes a tenant's row brings its own.
		event.Edition = cmp.Or(event.Edition, edition)
	}
	return nil
}

func storedEdition(ctx context.Context, tx *store.Tx, shared *seal.Key, id string, known []*state.Tenant) (string, error) {
	row, err := tx.Tenant(ctx, id)
	if i := slices.IndexFunc(known, func(t *state.Tenant) bool { return row != nil && bytes.Equal(row.Sealed, t.Sealed) }); i >= 0 {
		return known[i].Edition, nil
	}
	tenant, err := state.Open[api.Tenant](shared, row, err)
	if err != nil || tenant == nil {
		return "", err
	}
	return tenant.Edition, nil
}
