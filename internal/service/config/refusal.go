package config

import (
	"context"
	"slices"
	"strings"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/service/rules"
)

// maxAnnounced bounds the revisions that one refused request takes.
const maxAnnounced = 10

func (p *plan) errors() []api.Violation {
	return slices.DeleteFunc(slices.Clone(p.violations), func(v api.Violation) bool { return !rules.IsError(v) })
}

// refusal returns why the plans cannot be made, if so. It lists the faults of
// all, but its message is audited in one tenant and so speaks of one bundle.
func (r *planSet) refusal(a *access.Action) error {
	refusal := &api.Error{Code: api.CodeInvalid}
	for _, p := range r.plans {
		refusal.Violations = append(refusal.Violations, p.violations...)
		if !p.Force {
			refusal.Conflicts = append(refusal.Conflicts, p.conflicts...)
		}
	}
	denies := func(v api.Violation) bool {
		return rules.IsError(v) && (v.Kind == api.ViolationLocked || v.Kind == api.ViolationForbidden)
	}
	if slices.ContainsFunc(refusal.Violations, denies) {
		refusal.Code = api.CodeDenied
	}
	for _, p := range r.plans {
		if p.refused {
			refusal.Message = rules.Summary(p.errors())
			return p.blame(a, refusal)
		}
	}
	for _, p := range r.plans {
		own := slices.DeleteFunc(slices.Clone(p.conflicts), func(v api.Violation) bool { return v.Scope != p.ID })
		if len(own) > 0 && !p.Force {
			refusal.Code, refusal.CurrentVersion = api.CodeConflict, new(p.current.Version)
			refusal.Message = rules.Summary(own) + ": a change of type needs force, from an admin"
			return p.blame(a, refusal)
		}
	}
	return nil
}

// announceRefusal makes an event of each plan that a rule refuses. A revision has
// one reason, so each gets its own.
func (r *planSet) announceRefusal(ctx context.Context, a *access.Action) {
	refused := slices.DeleteFunc(slices.Clone(r.plans), func(p *plan) bool { return !p.refused })
	for _, p := range refused[:min(len(refused), maxAnnounced)] {
		event, broken := changelog.Event{Type: changelog.ConfigRefused, Tenant: p.Scope.Tenant, Resource: p.ID}, p.errors()
		for _, v := range broken {
			event.Keys = append(event.Keys, v.Key)
		}
		slices.Sort(event.Keys)
		event.Keys = slices.Compact(event.Keys)
		reason := rules.Summary(broken)
		// If this fails, the caller and the audit log still get the refusal.
		_ = a.Announce(ctx, strings.ToValidUTF8(reason[:min(len(reason), syntax.MaxReason)], ""), event)
	}
}
