package broker

import (
	"context"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/external/egress"
	"github.com/keywell-project/keywell/internal/service/secret"
)

// Service is the broker of a server, and the server's side of those that run alone.
type Service struct {
	*fetcher
	committer     *access.Committer
	authenticator *access.Authenticator
	secrets       *secret.Service
}

// New returns a Service that dials through guard.
func New(committer *access.Committer, authenticator *access.Authenticator, secrets *secret.Service, guard *egress.Guard) *Service {
	return &Service{newFetcher(guard, committer.Now), committer, authenticator, secrets}
}

// admit checks that the caller may have calls made in a tenant at all.
func admit(ctx context.Context, c *access.Caller, a *access.Action, tenant string) (*state.Tenant, error) {
	entered, err := a.Enter(ctx, tenant)
	if err != nil {
		return nil, err
	}
	return entered, c.NeedRole("fetch data", entered.ID, api.RoleReader, api.RoleEditor)
}

// Fetch makes a call with the credentials that it refers to.
func (s *Service) Fetch(ctx context.Context, c *access.Caller, tenant string, req api.Fetch) (api.Fetched, error) {
	return access.Do(c, actionFetch, label(req), func(a *access.Action) (got api.Fetched, err error) {
		a.RunID = req.RunID
		entered, err := admit(ctx, c, a, tenant)
		if err != nil {
			return got, err
		}
		checked, err := checkRequest(req)
		if err != nil {
			return got, err
		}
		got, a.Reason, err = s.fetch(ctx, checked, credentialSource{
			tenant: entered.ID, since: entered.CreatedIn,
			use: func(ctx context.Context, path string) (api.Loan, error) {
				return s.secrets.Use(ctx, c, entered.ID, path, secret.Purpose{To: checked.call.To, RunID: checked.runID})
			},
			refresh: func(ctx context.Context, used credentialSet) (changed bool) {
				_, _ = s.committer.State.Sync(ctx) // failing that, the node's own state counts
				for path, credential := range used {
					changed = changed || s.secrets.ChangedAfter(ctx, entered.ID, path, credential.Revision)
				}
				return changed
			},
		})
		return got, err
	})
}
