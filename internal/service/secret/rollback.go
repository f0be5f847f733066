package secret

import (
	"bytes"
	"context"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/store"
)

// Rollback makes a new version with the values of an older one.
func (s *Service) Rollback(ctx context.Context, c *access.Caller, tenant string, req api.RollbackSecret) (api.SecretWritten, error) {
	return access.Do(c, "secret.rollback", req.Path, func(a *access.Action) (written api.SecretWritten, err error) {
		t, err := authorize(ctx, c, a, api.PermWrite, tenant, req.Path)
		if err != nil {
			return written, err
		}
		if _, err := versionNumber(&req.Version); err != nil {
			return written, err
		}
		if err := a.Recall(ctx); err != nil {
			return written, err
		}
		var old *Held
		err = s.committer.DB.Read(ctx, func(r store.Reader) (err error) {
			old, err = HoldFrom(ctx, r, t.tenant.ID, t.path, req.Version)
			return err
		})
		if err != nil {
			return written, err
		}
		values, err := s.open(ctx, t.tenant, old)
		if err != nil {
			return written, err
		}
		put := &PreparedPut{Service: s, target: t, action: a.Name, req: api.PutSecret{Values: values, CAS: req.CAS}}
		put.source = func(ctx context.Context, ch *access.Change, secret *store.Secret) error {
			v, err := findVersion(ctx, ch.Reader, old.secret, req.Version)
			if err != nil {
				return err
			}
			if !bytes.Equal(secret.ID, old.secret.ID) {
				return absent(t.path)
			}
			_, err = amend(t.tenant.Key, secret, func(terms *terms) error {
				terms.allow(terms.hostsOf(req.Version), secret.LatestVersion+1)
				return needReadable(secret, v, ch.Now)
			})
			return err
		}
		return commitPut(ctx, a, put, asWritten)
	})
}
