package access

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/changelog"
	"github.com/keywell-project/keywell/internal/mirror"
	"github.com/keywell-project/keywell/internal/seal"
	"github.com/keywell-project/keywell/internal/store"
	"github.com/keywell-project/keywell/internal/syntax"
)

func saveTenant(tx *store.Tx, shared *seal.Key, tenant *api.Tenant) error {
	tenant.Revision = tx.Revision
	return mirror.Save(tx, shared, store.Object{Kind: store.KindTenant, Name: tenant.ID, Tenant: tenant.ID}, tenant)
}

// saveEdition records the edition that a tenant has from this write on.
func saveEdition(tx *store.Tx, shared *seal.Key, tenant *api.Tenant) error {
	return mirror.SavePast(tx, shared, store.Object{Kind: store.KindTenant, Name: tenant.ID, Tenant: tenant.ID}, tenant.Edition)
}

func insertTenant(ctx context.Context, tx *store.Tx, root *seal.Root, shared *seal.Key, req api.CreateTenant) (api.Tenant, error) {
	tenant := api.Tenant{
		ID: req.ID, Edition: req.Edition, Status: api.TenantActive, TenantSettings: req.TenantSettings, KeyVersion: 1, CreatedAt: tx.Now, CreatedIn: tx.Revision,
	}
	root, err := root.InUse(ctx, tx.Reader)
	if err == nil {
		tx.SaveKey(root.NewKey(seal.TenantOwner(req.ID), tenant.KeyVersion))
		err = cmp.Or(saveTenant(tx, shared, &tenant), saveEdition(tx, shared, &tenant))
	}
	return tenant, err
}

// SetKeyVersion records which version of a tenant's key seals from now on.
func (ch *Change) SetKeyVersion(ctx context.Context, id string, version int) error {
	tenant, err := ch.storedTenant(ctx, id)
	if err != nil || tenant == nil {
		return cmp.Or(err, noTenant(id))
	}
	tenant.KeyVersion = version
	return saveTenant(ch.Tx, ch.SharedKey, tenant)
}

// TenantKey returns a tenant's key as the database has it, or nil if that is gone.
func (ch *Change) TenantKey(ctx context.Context, id string) (*seal.Key, error) {
	versions, err := ch.Keys(ctx, seal.TenantOwner(id))
	if err != nil || len(versions) == 0 {
		return nil, err
	}
	return ch.action.caller.gate.Root.Unwrap(versions...)
}

func (ch *Change) storedTenant(ctx context.Context, id string) (*api.Tenant, error) {
	row, err := ch.Tenant(ctx, id)
	return mirror.Open[api.Tenant](ch.SharedKey, row, err)
}

// NoteEditions gives each of a tenant's events the edition that the write leaves
// that tenant with. The known tenants spare opening a row that has not changed.
func NoteEditions(ctx context.Context, tx *store.Tx, shared *seal.Key, events []changelog.Event, known ...*mirror.Tenant) error {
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

func storedEdition(ctx context.Context, tx *store.Tx, shared *seal.Key, id string, known []*mirror.Tenant) (string, error) {
	row, err := tx.Tenant(ctx, id)
	if i := slices.IndexFunc(known, func(t *mirror.Tenant) bool { return row != nil && bytes.Equal(row.Sealed, t.Sealed) }); i >= 0 {
		return known[i].Edition, nil
	}
	tenant, err := mirror.Open[api.Tenant](shared, row, err)
	if err != nil || tenant == nil {
		return "", err
	}
	return tenant.Edition, nil
}

func (g *Gate) checkTenant(edition string, settings api.TenantSettings) error {
	if name := settings.DefaultVault; name != "" && name != api.BuiltinVault && !g.IsVault(name) {
		return api.Errorf(api.CodeInvalid, "defaultVault must be the name of one of this node's vaults")
	}
	if settings.AuditRetention != "" {
		if keep, err := time.ParseDuration(settings.AuditRetention); err != nil || keep < 24*time.Hour {
			return api.Errorf(api.CodeInvalid, "auditRetention must be a duration of 24h or more")
		}
	}
	if l := settings.Limits; min(l.RequestsPerSecond, l.Streams, l.Secrets, l.Bundles) < -1 {
		return api.Errorf(api.CodeInvalid, "each of limits must be a count, 0 for the server's setting, or -1 for no limit")
	}
	return syntax.OptionalName("edition", edition)
}

// CreateTenant makes a tenant and its data key.
func (g *Gate) CreateTenant(ctx context.Context, c *Caller, req api.CreateTenant) (api.Tenant, error) {
	return Do(c, "tenant.create", req.ID, func(a *Action) (tenant api.Tenant, err error) {
		if err := cmp.Or(c.NeedRole("create tenants", ""), syntax.Name("id", req.ID), g.checkTenant(req.Edition, req.TenantSettings)); err != nil {
			return tenant, err
		}
		if g.IsVault(req.ID) {
			return tenant, api.Errorf(api.CodeConflict, "%s is the name of a vault, and a reference could not tell the two apart", req.ID)
		}
		if req.ID == syntax.Self || req.ID == "." || req.ID == ".." {
			return tenant, api.Errorf(api.CodeInvalid, "id cannot be %s: that has its own meaning in references and routes", req.ID)
		}
		_, err = a.Commit(ctx, func(ctx context.Context, ch *Change) error {
			existing, err := ch.storedTenant(ctx, req.ID)
			switch {
			case err != nil:
				return err
			case existing != nil && existing.Status == api.TenantDeleting:
				return api.Errorf(api.CodeConflict, "the tenant %s is being deleted: delete it again to finish that", req.ID)
			case existing != nil:
				return api.Errorf(api.CodeConflict, "the tenant %s exists already", req.ID)
			}
			ch.Add(a.Name, changelog.Event{Type: changelog.TenantCreated, Tenant: req.ID, Resource: req.ID})
			tenant, err = insertTenant(ctx, ch.Tx, g.Root, ch.SharedKey, req)
			return err
		})
		return tenant, err
	})
}

func set[T any](field, given *T) {
	if given != nil {
		*field = *given
	}
}

// UpdateTenant changes a tenant's edition, status or settings.
func (g *Gate) UpdateTenant(ctx context.Context, c *Caller, id string, req api.UpdateTenant) (api.Tenant, error) {
	return Do(c, "tenant.update", id, func(a *Action) (tenant api.Tenant, err error) {
		if err := cmp.Or(c.NeedRole("change tenants", ""), syntax.Name("the tenant", id), syntax.Reason(req.Reason)); err != nil {
			return tenant, err
		}
		a.Tenant, a.Reason = id, req.Reason
		_, err = a.Commit(ctx, func(ctx context.Context, ch *Change) error {
			stored, err := ch.storedTenant(ctx, id)
			if err != nil || stored == nil {
				return cmp.Or(err, noTenant(id))
			}
			if tenant, err = g.updated(*stored, req); err != nil || tenant == *stored {
				return err
			}
			kind := changelog.TenantChanged
			if tenant.Status != stored.Status && tenant.Status == api.TenantSuspended {
				kind = changelog.TenantSuspended
			}
			ch.Add(a.Name, changelog.Event{Type: kind, Tenant: id, Resource: id})
			if tenant.Edition != stored.Edition {
				err = saveEdition(ch.Tx, ch.SharedKey, &tenant)
			}
			return cmp.Or(err, saveTenant(ch.Tx, ch.SharedKey, &tenant))
		})
		return tenant, err
	})
}

func (g *Gate) updated(tenant api.Tenant, req api.UpdateTenant) (api.Tenant, error) {
	if tenant.Status == api.TenantDeleting {
		return tenant, needActive(&tenant)
	}
	set(&tenant.Edition, req.Edition)
	set(&tenant.Status, req.Status)
	set(&tenant.ForbidStale, req.ForbidStale)
	set(&tenant.AuditRetention, req.AuditRetention)
	set(&tenant.DefaultVault, req.DefaultVault)
	set(&tenant.ForbidBuiltinVault, req.ForbidBuiltinVault)
	set(&tenant.Limits, req.Limits)
	switch {
	case tenant.Status != api.TenantActive && tenant.Status != api.TenantSuspended:
		return tenant, api.Errorf(api.CodeInvalid, "status must be active or suspended")
	case tenant.Status == api.TenantSuspended && tenant.ID == syntax.DefaultTenant:
		return tenant, api.Errorf(api.CodeInvalid, "the tenant default cannot be suspended, for shared bundles refer to its secrets")
	}
	return tenant, g.checkTenant(tenant.Edition, tenant.TenantSettings)
}

// DeleteTenant destroys a tenant's data key, tokens and policies in one
// revision, and then removes its rows bit by bit. If that is cut short, a
// second call finishes it.
func (g *Gate) DeleteTenant(ctx context.Context, c *Caller, id string) (api.Committed, error) {
	return Do(c, "tenant.delete", id, func(a *Action) (done api.Committed, err error) {
		if err := cmp.Or(c.NeedEverything("delete tenants"), syntax.Name("the tenant", id)); err != nil {
			return done, err
		}
		if a.Tenant = id; id == syntax.DefaultTenant {
			return done, api.Errorf(api.CodeInvalid, "the tenant default cannot be deleted")
		}
		ctx = context.WithoutCancel(ctx)
		var first int64 // the revision that made the tenant that is being deleted
		for gone := false; !gone && err == nil; {
			done.Revision, err = a.Commit(ctx, func(ctx context.Context, ch *Change) error {
				tenant, err := ch.storedTenant(ctx, id)
				if err == nil && first != 0 && (tenant == nil || tenant.CreatedIn != first) {
					gone = true // by another call
					return nil
				}
				if err != nil || tenant == nil {
					return cmp.Or(err, noTenant(id))
				}
				first = tenant.CreatedIn
				gone, err = ch.deleteSome(ctx, tenant)
				return err
			})
		}
		return done, err
	})
}

func (ch *Change) deleteSome(ctx context.Context, tenant *api.Tenant) (gone bool, err error) {
	event := changelog.Event{Type: changelog.TenantDeleted, Tenant: tenant.ID, Edition: tenant.Edition, Resource: tenant.ID}
	if tenant.Status != api.TenantDeleting {
		tenant.Status = api.TenantDeleting
		ch.EndTenant(tenant.ID, seal.TenantOwner(tenant.ID))
		ch.Add("tenant.delete", event)
		return false, saveTenant(ch.Tx, ch.SharedKey, tenant)
	}
	if found, err := ch.action.caller.gate.PurgeSecrets(ctx, ch, tenant.ID); found || err != nil {
		return false, err
	}
	if found, err := ch.PurgeBundles(ctx, tenant.ID); found || err != nil {
		return false, err
	}
	event.Type = changelog.TenantPurged
	ch.PurgeTenant(tenant.ID)
	ch.Add("tenant.purge", event)
	return true, nil
}

// Tenant describes one tenant.
func (g *Gate) Tenant(ctx context.Context, c *Caller, id string) (api.Tenant, error) {
	return Do(c, "tenant.read", id, func(a *Action) (api.Tenant, error) {
		if err := cmp.Or(c.NeedRole("read tenants", id, api.RoleAuditor), syntax.Name("the tenant", id)); err != nil {
			return api.Tenant{}, err
		}
		a.Tenant = id
		tenant, err := g.FindTenant(ctx, id)
		if err != nil {
			return api.Tenant{}, err
		}
		return tenant.Tenant, nil
	})
}

// Tenants lists the tenants that the caller may see.
func (g *Gate) Tenants(c *Caller, after string, limit int) (api.TenantList, error) {
	return g.FindTenants(c, "", after, limit)
}

// FindTenants is [Gate.Tenants] for those whose ids contain some text.
func (g *Gate) FindTenants(c *Caller, search, after string, limit int) (api.TenantList, error) {
	return Do(c, "tenant.list", "", func(*Action) (list api.TenantList, err error) {
		if err := c.NeedRoleSomewhere("list tenants", api.RoleAuditor); err != nil {
			return list, err
		}
		var visible []api.Tenant
		for tenant := range g.Mirror.View().Tenants() {
			if syntax.Contains(tenant.ID, search) && c.oversees(tenant.ID) {
				visible = append(visible, tenant.Tenant)
			}
		}
		list.Tenants, list.Next, err = syntax.Page(visible, func(t api.Tenant) string { return t.ID }, after, limit)
		return list, err
	})
}

// oversees reports whether the caller is an auditor or an admin of a tenant, or
// with "" of all.
func (c *Caller) oversees(tenant string) bool {
	return c.Reaches(tenant) && c.NeedRole("", tenant, api.RoleAuditor) == nil
}

// RightsAnywhere is [Caller.RightsIn] for all tenants at once.
func (c *Caller) RightsAnywhere() string {
	var text []byte
	for i, g := range c.grants {
		if i == 0 || g.Tenant != c.grants[i-1].Tenant {
			text = append(text, c.RightsIn(g.Tenant)...)
		}
	}
	return string(text)
}
