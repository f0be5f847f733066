package access

import (
	"cmp"
	"context"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/changelog"
)

// SecretDefaults returns a tenant's, to any caller in it.
func (g *Gate) SecretDefaults(ctx context.Context, c *Caller, tenant string) (api.SecretDefaults, error) {
	return Do(c, "secret.defaults", "", func(a *Action) (api.SecretDefaults, error) {
		entered, err := a.Enter(ctx, tenant)
		if err != nil {
			return api.SecretDefaults{}, err
		}
		return entered.SecretDefaults, nil
	})
}

// SetSecretDefaults has change alter a tenant's, for an admin of all its secrets.
func (g *Gate) SetSecretDefaults(ctx context.Context, c *Caller, tenant string, change func(*api.SecretDefaults) error) error {
	_, err := Do(c, "tenant.update", tenant, func(a *Action) (int64, error) {
		entered, err := a.Enter(ctx, tenant)
		if err == nil {
			err = c.mayGrant("change what applies to every secret", &api.Policy{Role: api.RoleAdmin, Tenant: entered.ID})
		}
		if err != nil {
			return 0, err
		}
		return a.Commit(ctx, func(ctx context.Context, ch *Change) error {
			stored, err := ch.storedTenant(ctx, entered.ID)
			if err != nil || stored == nil {
				return cmp.Or(err, noTenant(entered.ID))
			}
			before := stored.SecretDefaults
			if err := change(&stored.SecretDefaults); err != nil || stored.SecretDefaults == before {
				return err
			}
			ch.Add(a.Name, changelog.Event{Type: changelog.TenantChanged, Tenant: entered.ID, Resource: entered.ID})
			return saveTenant(ch.Tx, ch.SharedKey, stored)
		})
	})
	return err
}
