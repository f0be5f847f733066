package rollout

import (
	"context"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/service/rollout/staging"
	"github.com/keywell-project/keywell/internal/service/watch"
)

// cohort is the consumers that a running rollout affects.
type cohort struct {
	// members are in its stages so far, and waiting are those, still there, that are not.
	members, waiting []watch.Standing
}

func (s *Service) cohortOf(ctx context.Context, snap *state.Snapshot, r *state.Rollout, controlledSince time.Time) (c cohort, err error) {
	all, err := s.consumers.AffectedByRollout(ctx, snap, r)
	for _, one := range all {
		// One that left before its stage began has not seen the new version.
		if takes := r.Takes(one.Scope.Instance); takes && (one.State != api.ConsumerGone || one.GoneAt.After(r.UpdatedAt)) {
			c.members = append(c.members, one)
		} else if !takes && (one.State != api.ConsumerGone || s.committer.Now().Sub(later(one.GoneAt, controlledSince)) < watch.ComeBack) {
			c.waiting = append(c.waiting, one)
		}
	}
	return c, err
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// threshold returns the one that takes a percentage of the instances that are there,
// rounded up.
func (c cohort) threshold(r *state.Rollout, percent int) uint64 {
	var draws []uint64
	for _, s := range slices.Concat(c.members, c.waiting) {
		if s.State != api.ConsumerGone {
			draws = append(draws, r.Draw(s.Scope.Instance))
		}
	}
	slices.Sort(draws)
	draws = slices.Compact(draws)
	switch {
	case percent == 100:
		return state.Everyone
	case len(draws) == 0:
		return r.Threshold
	}
	return max(r.Threshold, draws[(len(draws)*percent+99)/100-1])
}

// step is what happens to a rollout next.
type step func(context.Context, *access.Change, *state.Rollout) error

// take makes a step, unless another has been made since r. With anyStage, it is enough
// that the same rollout still runs.
func take(ctx context.Context, ch *access.Change, r *state.Rollout, anyStage bool, next step) (*state.Rollout, error) {
	stored, err := staging.Latest(ctx, ch, r.Tenant, r.RolloutTarget)
	if err != nil {
		return nil, err
	}
	if stored == nil || stored.State != api.RolloutRunning || stored.Version != r.Version || !anyStage && stored.Revision != r.Revision {
		return nil, api.Errorf(api.CodeConflict, "the rollout has just moved on: look at it again")
	}
	return stored, next(ctx, ch, stored)
}

// promote begins the next stage, or after the last completes the rollout.
func (s *Service) promote(c cohort) step {
	return func(ctx context.Context, ch *access.Change, r *state.Rollout) error {
		if r.Stage == len(r.Stages) {
			return s.end(ctx, ch, r, api.RolloutCompleted)
		}
		r.Threshold = c.threshold(r, r.Stages[r.Stage])
		r.Stage++
		return staging.Save(ch, "rollout.promote", r)
	}
}

// abort takes the new version back. The reason names no consumer, for not all who
// may see the rollout may see those.
func (s *Service) abort(reason string, culprits ...watch.Standing) step {
	return func(ctx context.Context, ch *access.Change, r *state.Rollout) error {
		r.Reason = reason
		for _, s := range culprits[:min(len(culprits), maxCulprits)] {
			r.Blamed = append(r.Blamed, s.Culprit())
		}
		return s.end(ctx, ch, r, api.RolloutAborted)
	}
}

func (s *Service) end(ctx context.Context, ch *access.Change, r *state.Rollout, outcome api.RolloutState) error {
	end, action := s.config.EndRollout, "rollout.abort"
	if r.Path != "" {
		end = s.secrets.EndRollout
	}
	r.State = outcome
	if outcome == api.RolloutCompleted {
		action = "rollout.complete"
	}
	if err := end(ctx, ch, r, outcome == api.RolloutCompleted); err != nil {
		return err
	}
	return staging.Save(ch, action, r)
}
