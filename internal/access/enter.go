package access

import (
	"bytes"
	"context"
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/mirror"
	"github.com/keywell-project/keywell/internal/seal"
	"github.com/keywell-project/keywell/internal/store"
	"github.com/keywell-project/keywell/internal/syntax"
)

// Reaches reports whether the caller has any right in a tenant.
func (c *Caller) Reaches(tenant string) bool {
	return slices.ContainsFunc(c.grants, func(g *grant) bool { return g.reaches(tenant) })
}

// TenantID returns the tenant that a request means by id, which may be empty.
// It refuses another tenant to a bound caller, whether or not that exists.
func (c *Caller) TenantID(id string) (string, error) {
	switch {
	case id != "" && !c.Reaches(id):
		return "", c.explain(id, 1, func(g *grant) error { return g.needTenant(id) })
	case id != "":
		return id, syntax.Name("the tenant", id)
	case c.Tenant != "":
		return c.Tenant, nil
	case c.Reaches(""):
		return syntax.DefaultTenant, nil
	default:
		return "", api.Errorf(api.CodeMalformed, "this identity has policies in several tenants, so the request must name one")
	}
}

// Enter makes the action one on the data of the tenant that id means, and
// returns that tenant.
func (a *Action) Enter(ctx context.Context, id string) (*mirror.Tenant, error) {
	c := a.caller
	id, err := c.TenantID(id)
	if err != nil {
		return nil, err
	}
	a.Tenant = id
	tenant, err := c.gate.FindTenant(ctx, id)
	if err != nil {
		return nil, err
	}
	c.tenant = tenant.ID
	if err := needActive(&tenant.Tenant); err != nil {
		return nil, err
	}
	if err := c.gate.checkStaleness(ctx, tenant); err != nil {
		return nil, err
	}
	if a.entered == nil {
		a.entered = a.firstEntered[:0]
	}
	if !slices.Contains(a.entered, tenant) {
		a.entered = append(a.entered, tenant)
	}
	return tenant, c.charge(ctx, tenant)
}

// stillThere refuses a write whose tenant has been suspended, deleted or rekeyed
// since it was entered. Its data could be sealed under a key that is gone.
func (g *Gate) stillThere(ctx context.Context, tx *store.Tx, entered *mirror.Tenant) error {
	row, err := tx.Tenant(ctx, entered.ID)
	if row != nil && bytes.Equal(row.Sealed, entered.Sealed) {
		return nil
	}
	now, err := mirror.Open[api.Tenant](g.Mirror.View().SharedKey, row, err)
	switch {
	case err != nil:
		return err
	case now == nil || now.CreatedIn != entered.CreatedIn:
		return noTenant(entered.ID)
	case now.KeyVersion != entered.KeyVersion:
		return errOldKey
	}
	return needActive(now)
}

// errOldKey is a write that would seal under a key that is being retired.
var errOldKey = api.Errorf(api.CodeUnavailable, "the tenant's key has just been rotated: try again")

// KeyFor returns a tenant's key that can open sealed: key itself, unless a
// rotation has come between it and the data.
func (g *Gate) KeyFor(ctx context.Context, tenant string, key *seal.Key, sealed []byte) *seal.Key {
	if key.Has(sealed) {
		return key
	}
	if view, err := g.Mirror.Sync(ctx); err == nil && view.Tenant(tenant) != nil && view.Tenant(tenant).Key != nil {
		return view.Tenant(tenant).Key
	}
	return key
}

// FindTenant returns a tenant in any status. It checks no right.
func (g *Gate) FindTenant(ctx context.Context, id string) (*mirror.Tenant, error) {
	if tenant := g.Mirror.View().Tenant(id); tenant != nil {
		return tenant, nil
	}
	// It may have been made a moment ago.
	view, err := g.Mirror.Sync(ctx)
	if err != nil {
		return nil, err
	}
	if tenant := view.Tenant(id); tenant != nil {
		return tenant, nil
	}
	return nil, noTenant(id)
}

func (g *Gate) editionOf(id string) string {
	if tenant := g.Mirror.View().Tenant(id); tenant != nil {
		return tenant.Edition
	}
	return ""
}

func noTenant(id string) error {
	return api.Errorf(api.CodeNotFound, "there is no tenant %s: create it first", id)
}

func needActive(tenant *api.Tenant) error {
	switch tenant.Status {
	case api.TenantActive:
		return nil
	case api.TenantDeleting:
		return api.Errorf(api.CodeDeleted, "the tenant %s is being deleted", tenant.ID)
	default:
		return api.Errorf(api.CodeTenantSuspended, "the tenant %s is suspended", tenant.ID)
	}
}
