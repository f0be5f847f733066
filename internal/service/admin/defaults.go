package admin

import (
	"context"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/state"
)

// SecretDefaults returns a tenant's, to any caller in it.
func (s *Service) SecretDefaults(ctx context.Context, c *access.Caller, tenant string) (api.SecretDefaults, error) {
	return access.Do(c, "secret.defaults", "", func(a *access.Action) (api.SecretDefaults, error) {
		entered, err := a.Enter(ctx, tenant)
		if err != nil {
			return api.SecretDefaults{}, err
		}
		return entered.SecretDefaults, nil
	})
}

// SetSecretDefaults has change alter a tenant's, for an admin of all its secrets.
func (s *Service) SetSecretDefaults(ctx context.Context, c *access.Caller, tenant string, change func(*api.SecretDefaults) error) error {
	_, err := access.Do(c, "tenant.update", tenant, func(a *access.Action) (int64, error) {
		entered, err := a.Enter(ctx, tenant)
		if err == nil {
			err = c.MayGrant("change what applies to every secret", &api.Policy{Role: api.RoleAdmin, Tenant: entered.ID})
		}
		if err != nil {
			return 0, err
		}
		return a.Commit(ctx, func(ctx context.Context, ch *access.Change) error {
			stored, err := ch.StoredTenant(ctx, entered.ID)
			if err != nil {
				return err
			}
			if stored == nil {
				return state.NoTenant(entered.ID)
			}
			before := stored.SecretDefaults
			if err := change(&stored.SecretDefaults); err != nil || stored.SecretDefaults == before {
				return err
			}
			ch.Add(a.Name, changelog.Event{Type: changelog.TenantChanged, Tenant: entered.ID, Resource: entered.ID})
			return access.SaveTenant(ch.Tx, ch.SharedKey, stored)
		})
	})
	return err
}
