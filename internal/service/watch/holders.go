package watch

import (
	"context"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
)

// Holders counts the consumers, on all nodes and in the caller's reach, that may hold
// another version of a secret than the given one. It describes those that the caller
// may see. One that is gone counts only if it was seen after goneSince.
func (cs *Consumers) Holders(
	ctx context.Context, c *access.Caller, current api.HeldSecret, goneSince time.Time,
) (count int, shown []api.Consumer, err error) {
	within := current.Tenant
	if within == syntax.DefaultTenant {
		within = "" // a shared bundle gives its secrets to every tenant
	}
	all, err := cs.survey(ctx, within, func(one *consumer) bool { return c.Reaches(one.Scope.Tenant) })
	for _, s := range all {
		if s.State == api.ConsumerGone && !s.seenAt.After(goneSince) || !s.mayHoldOther(current) {
			continue
		}
		count++
		if described, visible := s.describe(c); visible {
			shown = append(shown, described)
		}
	}
	return count, shown, err
}

func (s Standing) mayHoldOther(current api.HeldSecret) bool {
	other := func(held api.HeldSecret) bool {
		return held.Tenant == current.Tenant && held.Path == current.Path && held.Version != current.Version
	}
	if holds := slices.ContainsFunc(s.applied.Secrets, other); holds || s.result == nil {
		return holds
	}
	served := s.result.Versions()
	// One that has not acknowledged the current version may have started on any.
	return slices.ContainsFunc(served, other) ||
		s.State != api.ConsumerCurrent && slices.Contains(served, current) && !slices.Contains(s.applied.Secrets, current)
}
