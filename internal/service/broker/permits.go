package broker

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/authn"
	"github.com/keywell-project/keywell/internal/service/secret"
)

const (
	// lateReport is the delay from which a record says when the use really was.
	lateReport = 5 * time.Second
	// maxSummary has room for the paths of all the credentials of a call.
	maxSummary = (maxCredentials + 1) * 320
)

func mayBroker(c *access.Caller) error {
	return c.NeedRoleSomewhere("act as a broker", api.RoleReader, api.RoleEditor)
}

// Session tells a broker that runs alone where to follow the change log from.
func (s *Service) Session(_ context.Context, c *access.Caller, _ struct{}) (api.BrokerSession, error) {
	return access.Do(c, "broker.session", "", func(a *access.Action) (api.BrokerSession, error) {
		snap := s.committer.State.Snapshot()
		// One identity has one set of rights, so what its brokers share, each could ask for.
		key := snap.SharedKey.Derive(fmt.Sprintf("broker's cache %s %q %q %q", snap.History, a.Identity(), c.Tenant, c.RightsAnywhere()))
		return api.BrokerSession{Revision: snap.Revision, CacheKey: api.SecretText(base64.StdEncoding.EncodeToString(key))}, mayBroker(c)
	})
}

// Lend gives a broker that runs alone a secret that it may read.
func (s *Service) Lend(ctx context.Context, c *access.Caller, req api.AskLoan) (api.Loan, error) {
	if err := s.committer.State.CatchUp(ctx, req.MinRevision); err != nil {
		return api.Loan{}, err
	}
	return s.secrets.Lend(ctx, c, req.Tenant, req.Path)
}

// Permit authorizes, for a broker that runs alone, a caller who has shown it a token.
// An error is about the broker; the caller's refusal is in the permit.
func (s *Service) Permit(ctx context.Context, c *access.Caller, req api.AskPermit) (api.Permit, error) {
	return access.Do(c, "broker.permit", "", func(a *access.Action) (permit api.Permit, err error) {
		if len(req.Paths) > maxCredentials {
			return permit, api.Errorf(api.CodeInvalid, "paths is over the limit of %d", maxCredentials)
		}
		if err := errors.Join(mayBroker(c), s.committer.State.CatchUp(ctx, req.MinRevision)); err != nil {
			return permit, err
		}
		permit, err = s.authorize(ctx, s.authenticator.NewCaller(c.Origin), req)
		if refusal, ok := errors.AsType[*api.Error](err); ok && refusal.Code.Status() < http.StatusInternalServerError {
			return api.Permit{Refusal: refusal}, nil
		} else if err != nil {
			return permit, err
		}
		_, err = a.Enter(ctx, permit.Tenant)
		return permit, err
	})
}

// authorize makes the checks of [Service.Fetch], under the same names. Only a refusal
// is audited, for the broker reports each use.
func (s *Service) authorize(ctx context.Context, c *access.Caller, req api.AskPermit) (api.Permit, error) {
	if err := s.authenticator.Identify(ctx, c, authn.Credentials{Bearer: string(req.Token)}); err != nil {
		return api.Permit{}, c.Refuse(actionFetch, "", err)
	}
	return access.Do(c, actionFetch, "", func(a *access.Action) (permit api.Permit, err error) {
		tenant, err := admit(ctx, c, a, req.Tenant)
		for i := 0; i < len(req.Paths) && err == nil; i++ {
			err = s.secrets.MayUse(ctx, c, tenant.ID, req.Paths[i])
		}
		if err != nil {
			return permit, err
		}
		a.Idle()
		permit = api.Permit{Tenant: tenant.ID, TenantSince: tenant.CreatedIn, ExpiresAt: c.ExpiresAt}
		permit.Ticket, err = c.AttributionToken(tenant.ID, req.Paths)
		return permit, err
	})
}

// Report audits what a broker that runs alone did, in the names of its callers. A
// use that its attribution token does not cover is audited as a refusal of the broker.
func (s *Service) Report(_ context.Context, c *access.Caller, req api.BrokerReport) (struct{}, error) {
	return access.Do(c, "broker.report", "", func(a *access.Action) (none struct{}, err error) {
		if err := mayBroker(c); err != nil {
			return none, err
		}
		uncovered := 0
		for _, use := range req.Uses {
			switch err := s.record(c, use); {
			case api.CodeOf(err) == api.CodeDenied:
				uncovered++
			case err != nil:
				return none, err
			}
		}
		if uncovered > 0 {
			a.Reason = fmt.Sprintf("%d uses were reported without a valid ticket", uncovered)
		} else if len(req.Uses) > 0 {
			a.Idle()
		}
		return none, nil
	})
}

func (s *Service) record(broker *access.Caller, use api.BrokerUse) error {
	origin := access.Origin{TraceID: use.TraceID, Address: use.Address, UserAgent: use.UserAgent}
	c, paths, err := s.committer.Redeem(use.Ticket, origin)
	if err != nil {
		return err
	}
	if use.Path != "" && !slices.Contains(paths, use.Path) || !broker.Reaches(c.Tenant) ||
		len(use.Address) > syntax.MaxName || len(use.TraceID) != len(broker.TraceID) {
		return api.Errorf(api.CodeDenied, "the ticket does not cover the use")
	}
	through := ", through the broker " + broker.Name
	if s.committer.Now().Sub(use.Time) > lateReport {
		through += " at " + use.Time.UTC().Format(time.RFC3339)
	}
	name, resource := secret.ActionUse, use.Path
	if use.Path == "" {
		name, resource = actionFetch, use.Label
	}
	var failure error
	if use.Failure != nil {
		failure = api.Errorf(use.Failure.Code, "%s%s", use.Failure.Message, through)
	}
	_, err = access.Do(c, name, resource, func(a *access.Action) (struct{}, error) {
		a.Version, a.RunID, a.Reason = use.Version, use.RunID, fmt.Sprintf("%.*s%s", maxSummary, use.Reason, through)
		return struct{}{}, failure
	})
	if errors.Is(err, failure) {
		return nil
	}
	return err
}
