package config

import (
	"context"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/service/bundle"
	"github.com/keywell-project/keywell/internal/service/resolve"
)

// Preview returns what a query would get after some writes, and what else they
// would do. It stores nothing.
func (s *Service) Preview(ctx context.Context, c *access.Caller, tenant string, preview api.Preview) (api.Previewed, error) {
	return access.Do(c, "config.preview", "", func(a *access.Action) (reply api.Previewed, err error) {
		edits, err := s.previewEdits(ctx, c, a, preview)
		if err != nil {
			return reply, err
		}
		req, err := resolve.Authorize(ctx, c, a, resolve.InTenant(preview.Query, tenant))
		if err != nil {
			return reply, err
		}
		r, err := s.planAll(ctx, c, a, edits)
		if err != nil {
			return reply, err
		}
		if err := s.resolver.Preview(ctx, r.snap, req, r.planned, preview.Trace, &reply); err != nil {
			return reply, err
		}
		for _, p := range r.plans {
			described := r.describe(p, p.standing())
			reply.Bundles = append(reply.Bundles, api.BundleDiff{BundleID: p.ID, Changes: described.Changes})
			reply.Violations = append(reply.Violations, described.Violations...)
		}
		impact, err := r.impact(ctx, c)
		if err == nil {
			reply.Impact = *impact
		}
		return reply, err
	})
}

func (s *Service) previewEdits(ctx context.Context, c *access.Caller, a *access.Action, preview api.Preview) ([]*edit, error) {
	if len(preview.Bundles)+len(preview.Drafts) > syntax.MaxChangeSet {
		return nil, api.Errorf(api.CodeInvalid, "bundles and drafts are over the limit of %d in one preview", syntax.MaxChangeSet)
	}
	edits, err := s.prepareEdits(ctx, c, a, preview.Bundles, bundle.Options{DryRun: true}, false)
	if err != nil {
		return nil, err
	}
	return s.addDrafts(ctx, c, a, edits, preview.Drafts, bundle.Options{DryRun: true})
}
