package secret

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/service/references"
)

func (s *Service) uses(ctx context.Context, t target) ([]references.Use, error) {
	return s.references.Uses(ctx, t.tenant.ID, func(ref syntax.Reference) bool {
		return ref.Tenant(t.tenant.ID) == t.tenant.ID && ref.Path == t.path
	})
}

// connections returns the names of those that refer to a secret, in order.
func (s *Service) connections(t target) []string {
	names := []string{}
	for _, connection := range s.committer.State.Snapshot().Connections(t.tenant.ID) {
		if connection.Source.Credential.Name == t.path {
			names = append(names, connection.Name)
		}
	}
	slices.Sort(names)
	return names
}

// needNoConnection refuses a secret that a connection refers to.
func (s *Service) needNoConnection(t target, otherwise string) error {
	if names := s.connections(t); len(names) > 0 {
		return api.Errorf(api.CodeConflict, "the secret %s is referred to by the connection %s: delete that first%s", t.path,
			names[0], otherwise)
	}
	return nil
}

var errBundlesChanged = api.Errorf(api.CodeConflict, "bundles keep changing while the secret's references are looked for: try again")

// commitWithUses commits the write that plan makes from a secret's uses, and
// plans again if a bundle changes in between.
func (s *Service) commitWithUses(
	ctx context.Context, a *access.Action, t target, plan func([]references.Use) (Write, error),
) (revision int64, err error) {
	for range 5 {
		asOf := s.committer.State.Snapshot().Revision
		uses, err := s.uses(ctx, t)
		if err != nil {
			return 0, err
		}
		write, err := plan(uses)
		if err != nil {
			return 0, err
		}
		revision, err = a.Commit(ctx, func(ctx context.Context, ch *access.Change) error {
			changed, err := ch.BundlesChanged(ctx, t.tenant.ID, asOf)
			if err != nil {
				return err
			}
			if changed {
				return errBundlesChanged
			}
			return write(ctx, ch)
		})
		if !errors.Is(err, errBundlesChanged) {
			return revision, err
		}
	}
	return 0, errBundlesChanged
}

// Write is the body of a commit.
type Write = func(context.Context, *access.Change) error

// Usage says which items refer to a secret, and when it was last read.
func (s *Service) Usage(ctx context.Context, c *access.Caller, tenant string, req api.SecretPath) (api.SecretUsage, error) {
	return access.Do(c, "secret.usage", req.Path, func(a *access.Action) (usage api.SecretUsage, err error) {
		t, err := authorize(ctx, c, a, api.PermList, tenant, req.Path)
		if err != nil {
			return usage, err
		}
		uses, err := s.uses(ctx, t)
		if err != nil {
			return usage, err
		}
		if err := s.saveReads(ctx); err != nil {
			return usage, err
		}
		usage.References, usage.Connections = references.Visible(c, uses), s.connections(t)
		// Items may refer to a secret that is yet to be made.
		secret, err := t.find(ctx, s.committer.DB.Reader)
		if err == nil {
			var at time.Time
			at, err = s.committer.DB.LastRead(ctx, secret.ID)
			usage.LastReadAt = orNil(at)
		} else if api.CodeOf(err) == api.CodeNotFound && len(usage.References)+len(usage.Connections) > 0 {
			err = nil
		}
		return usage, err
	})
}
