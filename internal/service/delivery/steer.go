package delivery

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
)

const (
	steerEvery  = 100 * time.Millisecond
	maxCulprits = 10
	// maxRestarts is how often an instance may start again in one stage.
	maxRestarts = 2
)

// cohort is the consumers that a running rollout affects.
type cohort struct {
	// members are in its stages so far, and waiting are those, still there, that are not.
	members, waiting []standing
}

func (h *Hub) cohortOf(ctx context.Context, snap *state.Snapshot, r *state.Rollout, steeredSince time.Time) (c cohort, err error) {
	tenant := r.Tenant
	if r.Path != "" && tenant == syntax.DefaultTenant {
		tenant = "" // shared bundles refer to its secrets
	}
	all, err := h.affected(ctx, &reach{Reach: h.config.ReachOfRollout(snap, r), known: map[string]bool{}}, tenant, r.StartedAt)
	for _, s := range all {
		// One that left before its stage began has not seen the new version.
		if takes := r.Takes(s.Scope.Instance); takes && (s.state != api.ConsumerGone || s.goneAt.After(r.UpdatedAt)) {
			c.members = append(c.members, s)
		} else if !takes && (s.state != api.ConsumerGone || h.now().Sub(later(s.goneAt, steeredSince)) < comeBack) {
			c.waiting = append(c.waiting, s)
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
		if s.state != api.ConsumerGone {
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
	stored, err := ch.Rollout(ctx, r.Tenant, r.RolloutTarget)
	if err != nil {
		return nil, err
	}
	if stored == nil || stored.State != api.RolloutRunning || stored.Version != r.Version || !anyStage && stored.Revision != r.Revision {
		return nil, api.Errorf(api.CodeConflict, "the rollout has just moved on: look at it again")
	}
	return stored, next(ctx, ch, stored)
}

// promotion begins the next stage, or after the last completes the rollout.
func (h *Hub) promotion(c cohort) step {
	return func(ctx context.Context, ch *access.Change, r *state.Rollout) error {
		if r.Stage == len(r.Stages) {
			return h.end(ctx, ch, r, api.RolloutCompleted)
		}
		r.Threshold = c.threshold(r, r.Stages[r.Stage])
		r.Stage++
		return ch.SaveRollout("rollout.promote", r)
	}
}

// abortion takes the new version back. The reason names no consumer, for not all who
// may see the rollout may see those.
func (h *Hub) abortion(reason string, culprits ...standing) step {
	return func(ctx context.Context, ch *access.Change, r *state.Rollout) error {
		r.Reason = reason
		for _, s := range culprits[:min(len(culprits), maxCulprits)] {
			r.Blamed = append(r.Blamed, s.whole())
		}
		return h.end(ctx, ch, r, api.RolloutAborted)
	}
}

func (h *Hub) end(ctx context.Context, ch *access.Change, r *state.Rollout, state api.RolloutState) error {
	end, action := h.config.EndRollout, "rollout.abort"
	if r.Path != "" {
		end = h.secrets.EndRollout
	}
	r.State = state
	if state == api.RolloutCompleted {
		action = "rollout.complete"
	}
	if err := end(ctx, ch, r, state == api.RolloutCompleted); err != nil {
		return err
	}
	return ch.SaveRollout(action, r)
}

// helm is the one node's part that moves rollouts on. All else is in the database, so
// another node takes over with nothing lost but a hold that is under way.
type helm struct {
	*Hub
	// since is when it took over. Consumers may have been unable to report until then.
	since time.Time
	// stages has those that are under way, by their revisions.
	stages map[int64]*holding
}

// holding is what has been seen of a stage.
type holding struct {
	// firstApplied and lastApplied are when all its members were current. Another change
	// may put them behind for a moment.
	firstApplied, lastApplied time.Time
	// runs has the processes of each member.
	runs map[string][]uint64
}

// noteRestarts begins the hold again for a member that has restarted, and returns those
// that keep doing so.
func (h *holding) noteRestarts(members []standing) (looping []standing) {
	for _, s := range members {
		runs := h.runs[s.name()]
		if runs == nil || s.Run != 0 && !slices.Contains(runs, s.Run) {
			runs = append(runs, s.Run)
			if len(runs) > 1 {
				h.firstApplied = time.Time{}
			}
			h.runs[s.name()] = runs
		}
		if len(runs)-1 > maxRestarts {
			looping = append(looping, s)
		}
	}
	return looping
}

// Steer moves rollouts on whenever this node has the lease for that, until ctx ends.
func (h *Hub) Steer(ctx context.Context, logger *slog.Logger) {
	h.committer.Lease("rollouts").Run(ctx, func(ctx context.Context) {
		at := &helm{Hub: h, since: h.now(), stages: map[int64]*holding{}}
		for failing := false; ctx.Err() == nil; {
			changed, began := h.state.Changed(), time.Now()
			running, err := at.steerAll(ctx)
			if err != nil && !failing && ctx.Err() == nil {
				logger.Warn("a rollout cannot move on, and is tried again", "error", err)
			}
			failing = err != nil
			if running {
				changed = nil
			}
			select {
			case <-ctx.Done():
			case <-changed:
			case <-time.After(max(steerEvery, 3*time.Since(began))):
			}
		}
	})
}

func (h *helm) steerAll(ctx context.Context) (some bool, failure error) {
	snap := h.state.Snapshot()
	running := snap.AllRunning()
	maps.DeleteFunc(h.stages, func(revision int64, _ *holding) bool {
		return !slices.ContainsFunc(running, func(r *state.Rollout) bool { return r.Revision == revision })
	})
	for _, r := range running {
		next, err := h.decide(ctx, snap, r)
		if err == nil && next != nil {
			err = h.committer.Work(ctx, func(ctx context.Context, ch *access.Change) error {
				_, err := take(ctx, ch, r, false, next)
				return err
			})
		}
		if err != nil && api.CodeOf(err) != api.CodeConflict {
			failure = err
		}
	}
	return len(running) > 0, failure
}

// decide returns a rollout's next step, or nil if it is not due.
func (h *helm) decide(ctx context.Context, snap *state.Snapshot, r *state.Rollout) (step, error) {
	if r.Path != "" {
		if staged, err := h.secrets.StillStaged(ctx, r); err != nil || !staged {
			return h.abortion("the new version has expired or been destroyed"), err
		}
	}
	c, err := h.cohortOf(ctx, snap, r, h.since)
	if err != nil {
		return nil, err
	}
	now := h.now()
	hold, _ := time.ParseDuration(r.Hold) // both were checked
	timeout, _ := time.ParseDuration(r.Timeout)
	members := func(keep func(standing) bool) []standing {
		return slices.DeleteFunc(slices.Clone(c.members), func(s standing) bool { return !keep(s) })
	}
	failed := members(func(s standing) bool { return s.state == api.ConsumerFailed })
	vanished := members(func(s standing) bool {
		return s.state == api.ConsumerGone && now.Sub(later(s.goneAt, h.since)) > comeBack
	})
	unapplied := members(func(s standing) bool { return s.state != api.ConsumerCurrent })
	live := slices.ContainsFunc(slices.Concat(c.members, c.waiting), func(s standing) bool { return s.state != api.ConsumerGone })
	stage := cmp.Or(h.stages[r.Revision], &holding{runs: map[string][]uint64{}})
	h.stages[r.Revision] = stage
	switch looping := stage.noteRestarts(c.members); {
	case len(looping) > 0:
		return h.abortion("an instance keeps restarting with the new version", looping...), nil
	case len(failed) > 0:
		return h.abortion("an instance failed with the new version", failed...), nil
	case len(vanished) > 0:
		return h.abortion("an instance vanished with the new version", vanished...), nil
	case len(unapplied) > 0 && now.Sub(later(later(r.UpdatedAt, h.since), stage.lastApplied)) > timeout:
		return h.abortion("the stage was not applied within "+r.Timeout, unapplied...), nil
	case len(unapplied) > 0, !live && len(c.waiting) > 0:
		return nil, nil
	// After a restore, the database knows of no consumer until each has connected again.
	case !live && r.StartedAt.Before(h.startedAt) && now.Sub(h.since) < comeBack:
		return nil, nil
	case !live && r.Stage > 0:
		return h.abortion("none of its instances is left"), nil
	case !live:
		return func(ctx context.Context, ch *access.Change, r *state.Rollout) error {
			r.Reason = "no consumer is affected"
			return h.end(ctx, ch, r, api.RolloutCompleted)
		}, nil
	case r.Stage == 0:
		return h.promotion(c), nil
	case len(c.members) == 0:
		// Those who were chosen left before the stage began, and it needs one.
		return func(ctx context.Context, ch *access.Change, r *state.Rollout) error {
			r.Stage--
			return h.promotion(c)(ctx, ch, r)
		}, nil
	}
	stage.firstApplied, stage.lastApplied = cmp.Or(stage.firstApplied, now), now
	if now.Sub(stage.firstApplied) < hold {
		return nil, nil
	}
	return h.promotion(c), nil
}
