package secret

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/access"
	"github.com/keywell-project/keywell/internal/changelog"
	"github.com/keywell-project/keywell/internal/store"
	"github.com/keywell-project/keywell/internal/syntax"
)

// Metadata describes a secret, after changing the settings that req gives.
func (s *Service) Metadata(ctx context.Context, c *access.Caller, tenant string, req api.SecretSettings) (api.SecretMetadata, error) {
	if req.MaxVersions != nil || req.TTL != "" || req.AllowedHosts != nil {
		return s.configure(ctx, c, tenant, req)
	}
	return access.Do(c, "secret.metadata", req.Path, func(a *access.Action) (metadata api.SecretMetadata, err error) {
		t, err := authorize(ctx, c, a, api.PermList, tenant, req.Path)
		if err != nil {
			return metadata, err
		}
		return s.describeNow(ctx, t)
	})
}

func (s *Service) describeNow(ctx context.Context, t target) (metadata api.SecretMetadata, err error) {
	var secret *store.Secret
	err = s.gate.DB.ReadNearby(ctx, func(r store.Reader) (err error) {
		if secret, err = r.Secret(ctx, t.tenant.ID, t.path); err == nil {
			metadata, err = t.describe(ctx, r, secret, s.gate.Now())
		}
		return err
	})
	if err != nil || secret == nil {
		return metadata, err
	}
	terms, err := s.termsOf(ctx, t.tenant, secret)
	terms.show(&metadata)
	return metadata, err
}

func (t terms) show(m *api.SecretMetadata) { m.AllowedHosts = t.hostsOf(m.CurrentVersion) }

func (s *Service) configure(ctx context.Context, c *access.Caller, tenant string, req api.SecretSettings) (api.SecretMetadata, error) {
	return access.Do(c, "secret.configure", req.Path, func(a *access.Action) (metadata api.SecretMetadata, err error) {
		t, err := authorize(ctx, c, a, api.PermWrite, tenant, req.Path)
		if err != nil {
			return metadata, err
		}
		ttl, err := parseTTL(cmp.Or(req.TTL, api.NoExpiry))
		if err := cmp.Or(err, checkMaxVersions(req.MaxVersions)); err != nil {
			return metadata, err
		}
		if req.AllowedHosts, err = syntax.HostPatterns(req.AllowedHosts); err != nil {
			return metadata, err
		}
		mayList, mayRead := c.Holds(api.PermList, t.tenant.ID, t.path), c.Holds(api.PermRead, t.tenant.ID, t.path)
		_, err = a.Commit(ctx, func(ctx context.Context, ch *access.Change) error {
			secret, err := t.find(ctx, ch.Reader)
			if err != nil {
				return err
			}
			before := *secret
			if req.MaxVersions != nil {
				secret.MaxVersions = *req.MaxVersions
			}
			if req.TTL != "" {
				secret.TTL = int64(ttl)
			}
			var now terms
			amended, err := amend(t.tenant.Key, secret, func(terms *terms) (err error) {
				if req.AllowedHosts != nil {
					err = allowWithoutValue(terms, req.AllowedHosts, secret, mayRead)
				}
				now = *terms
				return err
			})
			if err != nil {
				return err
			}
			if amended || secret.MaxVersions != before.MaxVersions || secret.TTL != before.TTL {
				save(ch, a.Name, changelog.SecretConfigured, secret, 0)
				if err := cmp.Or(s.prune(ctx, ch, secret, secret.LatestVersion-secret.MaxVersions), checkSpent(ctx, ch, secret)); err != nil {
					return err
				}
			}
			if metadata, err = t.describe(ctx, ch.Reader, secret, ch.Now); err != nil {
				return err
			}
			if now.show(&metadata); !mayList {
				metadata.Versions = []api.VersionMetadata{}
			}
			return ch.Remember(metadata)
		})
		return metadata, err
	})
}

func allowWithoutValue(t *terms, hosts []string, secret *store.Secret, mayRead bool) error {
	if mayRead {
		t.allow(hosts, 0)
	} else if t.allow(hosts, secret.LatestVersion) {
		return api.Errorf(api.CodeDenied, "to widen the allowedHosts of the secret %s takes the permission read, or a new value in the same request", secret.Path)
	}
	return nil
}

// describe takes the secret as r has it, which may be nil.
func (t target) describe(ctx context.Context, r store.Reader, secret *store.Secret, now time.Time) (m api.SecretMetadata, err error) {
	m = api.SecretMetadata{Path: t.path, State: api.SecretActive, AllowedHosts: []string{}, Versions: []api.VersionMetadata{}}
	if secret != nil {
		if m.Versions, err = r.SecretVersions(ctx, secret.ID); err != nil {
			return m, err
		}
		for i, v := range m.Versions {
			m.Versions[i].State = stateAt(v.State, v.ExpiresAt, now)
		}
		m.Vault, m.CurrentVersion, m.OldestVersion, m.MaxVersions = shownVault(secret.Vault), secret.CurrentVersion, m.Versions[0].Version, secret.MaxVersions
		m.CreatedAt, m.UpdatedAt, m.Revision = secret.CreatedAt, secret.UpdatedAt, secret.Revision
		if secret.TTL != 0 {
			m.TTL = time.Duration(secret.TTL).String()
		}
	}
	if slices.ContainsFunc(m.Versions, func(v api.VersionMetadata) bool { return v.State == api.StateActive || v.State == api.StateDeleted }) {
		return m, nil
	}

	// Without values, it is what its timers say.
	if secret != nil {
		m.State = api.SecretPendingDelete
	}
	timers, err := r.TimersOfPath(ctx, t.tenant.ID, t.path)
	for _, timer := range timers {
		// The removal of a put that never completed is of no secret.
		if creating := timer.Kind == timerAllocation && secret == nil; creating || timer.Kind == timerRemoval && timer.Data == "" && m.State != api.SecretCreating {
			m.State = map[bool]api.SecretState{true: api.SecretCreating, false: api.SecretPendingDelete}[creating]
			m.Vault, _, _ = strings.Cut(timer.Subject, "/")
		}
	}
	if err == nil && secret == nil && m.State == api.SecretActive {
		err = absent(t.path)
	}
	return m, err
}
