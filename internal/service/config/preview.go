package config

import (
	"context"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
)

// Preview returns what a query would get after some writes, and what else they
// would do. It stores nothing.
func (s *Service) Preview(ctx context.Context, c *access.Caller, tenant string, preview api.Preview) (api.Previewed, error) {
	return access.Do(c, "config.preview", "", func(a *access.Action) (reply api.Previewed, err error) {
		edits, err := s.previewEdits(ctx, c, a, preview)
		if err != nil {
			return reply, err
		}
		req, err := Authorize(ctx, c, a, inTenant(preview.Query, tenant))
		if err != nil {
			return reply, err
		}
		r, err := s.rehearse(ctx, c, a, edits)
		if err != nil {
			return reply, err
		}
		if err := r.resolve(ctx, req, preview.Trace, &reply); err != nil {
			return reply, err
		}
		for _, p := range r.plans {
			described := r.describe(p, p.standing())
			reply.Bundles = append(reply.Bundles, api.BundleDiff{BundleID: p.id, Changes: described.Changes})
			reply.Violations = append(reply.Violations, described.Violations...)
		}
		impact, err := r.impact(ctx, c)
		if err == nil {
			reply.Impact = *impact
		}
		return reply, err
	})
}

// inTenant gives a query the tenant of the request's header, unless it names one.
func inTenant(q api.Query, tenant string) api.Query {
	if q.Tenant == "" {
		q.Tenant = tenant
	}
	return q
}

func (s *Service) previewEdits(ctx context.Context, c *access.Caller, a *access.Action, preview api.Preview) ([]*edit, error) {
	if len(preview.Bundles)+len(preview.Drafts) > syntax.MaxChangeSet {
		return nil, api.Errorf(api.CodeInvalid, "bundles and drafts are over the limit of %d in one preview", syntax.MaxChangeSet)
	}
	edits, err := s.prepareEdits(ctx, c, a, preview.Bundles, Options{DryRun: true}, false)
	if err != nil {
		return nil, err
	}
	return s.addDrafts(ctx, c, a, edits, preview.Drafts, Options{DryRun: true})
}

// resolve fills in a preview's result, and how it differs from the present one.
func (r *rehearsal) resolve(ctx context.Context, req *Request, trace bool, reply *api.Previewed) error {
	result, err := r.newResult(ctx, r.snap, req)
	if err != nil {
		return err
	}
	st, err := r.stackOf(r.snap, result.Scope)
	if err != nil {
		return err
	}
	present := result.merged
	st = r.planned(st)
	if trace {
		reply.Trace = st.trace(req)
	}
	if result.merged, err = st.merge(req); err != nil {
		return err
	}
	if err := r.holdSecrets(ctx, result, req, r.secrets.Hold); err != nil {
		return err
	}
	reply.ETag, reply.Revision, reply.Warnings = result.ETag, result.Revision, result.merged.warnings
	reply.Diff = newMasker(r.snap, result.Scope).maskChanges(diff(present.items(), result.merged.items()))
	return json.Unmarshal(result.Data(), &reply.Data)
}
