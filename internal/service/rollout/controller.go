package rollout

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/service/watch"
)

const (
	controlEvery = 100 * time.Millisecond
	maxCulprits  = 10
	// maxRestarts is how often an instance may start again in one stage.
	maxRestarts = 2
)

// controller is the one node's part that moves rollouts on. All else is in the database, so
// another node takes over with nothing lost but a hold that is under way.
type controller struct {
	*Service
	// since is when it took over. Consumers may have been unable to report until then.
	since time.Time
	// stages has those that are under way, by their revisions.
	stages map[int64]*stageProgress
}

// stageProgress is what has been seen of a stage.
type stageProgress struct {
	// firstApplied and lastApplied are when all its members were current. Another change
	// may put them behind for a moment.
	firstApplied, lastApplied time.Time
	// runs has the processes of each member.
	runs map[string][]uint64
}

// noteRestarts begins the hold again for a member that has restarted, and returns those
// that keep doing so.
func (h *stageProgress) noteRestarts(members []watch.Standing) (looping []watch.Standing) {
	for _, s := range members {
		runs := h.runs[s.Name()]
		if runs == nil || s.Run != 0 && !slices.Contains(runs, s.Run) {
			runs = append(runs, s.Run)
			if len(runs) > 1 {
				h.firstApplied = time.Time{}
			}
			h.runs[s.Name()] = runs
		}
		if len(runs)-1 > maxRestarts {
			looping = append(looping, s)
		}
	}
	return looping
}

// Control moves rollouts on whenever this node has the lease for that, until ctx ends.
func (h *Service) Control(ctx context.Context, logger *slog.Logger) {
	h.committer.Lease("rollouts").Run(ctx, func(ctx context.Context) {
		at := &controller{Service: h, since: h.committer.Now(), stages: map[int64]*stageProgress{}}
		for failing := false; ctx.Err() == nil; {
			changed, began := h.committer.State.Changed(), time.Now()
			running, err := at.advanceAll(ctx)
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
			case <-time.After(max(controlEvery, 3*time.Since(began))):
			}
		}
	})
}

func (h *controller) advanceAll(ctx context.Context) (some bool, failure error) {
	snap := h.committer.State.Snapshot()
	running := snap.AllRunning()
	maps.DeleteFunc(h.stages, func(revision int64, _ *stageProgress) bool {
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
func (h *controller) decide(ctx context.Context, snap *state.Snapshot, r *state.Rollout) (step, error) {
	if r.Path != "" {
		if staged, err := h.secrets.StillStaged(ctx, r); err != nil || !staged {
			return h.abort("the new version has expired or been destroyed"), err
		}
	}
	c, err := h.cohortOf(ctx, snap, r, h.since)
	if err != nil {
		return nil, err
	}
	now := h.committer.Now()
	hold, _ := time.ParseDuration(r.Hold) // both were checked
	timeout, _ := time.ParseDuration(r.Timeout)
	members := func(keep func(watch.Standing) bool) []watch.Standing {
		return slices.DeleteFunc(slices.Clone(c.members), func(s watch.Standing) bool { return !keep(s) })
	}
	failed := members(func(s watch.Standing) bool { return s.State == api.ConsumerFailed })
	vanished := members(func(s watch.Standing) bool {
		return s.State == api.ConsumerGone && now.Sub(later(s.GoneAt, h.since)) > watch.ComeBack
	})
	unapplied := members(func(s watch.Standing) bool { return s.State != api.ConsumerCurrent })
	live := slices.ContainsFunc(slices.Concat(c.members, c.waiting), func(s watch.Standing) bool { return s.State != api.ConsumerGone })
	stage := cmp.Or(h.stages[r.Revision], &stageProgress{runs: map[string][]uint64{}})
	h.stages[r.Revision] = stage
	switch looping := stage.noteRestarts(c.members); {
	case len(looping) > 0:
		return h.abort("an instance keeps restarting with the new version", looping...), nil
	case len(failed) > 0:
		return h.abort("an instance failed with the new version", failed...), nil
	case len(vanished) > 0:
		return h.abort("an instance vanished with the new version", vanished...), nil
	case len(unapplied) > 0 && now.Sub(later(later(r.UpdatedAt, h.since), stage.lastApplied)) > timeout:
		return h.abort("the stage was not applied within "+r.Timeout, unapplied...), nil
	case len(unapplied) > 0, !live && len(c.waiting) > 0:
		return nil, nil
	// After a restore, the database knows of no consumer until each has connected again.
	case !live && r.StartedAt.Before(h.startedAt) && now.Sub(h.since) < watch.ComeBack:
		return nil, nil
	case !live && r.Stage > 0:
		return h.abort("none of its instances is left"), nil
	case !live:
		return func(ctx context.Context, ch *access.Change, r *state.Rollout) error {
			r.Reason = "no consumer is affected"
			return h.end(ctx, ch, r, api.RolloutCompleted)
		}, nil
	case r.Stage == 0:
		return h.promote(c), nil
	case len(c.members) == 0:
		// Those who were chosen left before the stage began, and it needs one.
		return func(ctx context.Context, ch *access.Change, r *state.Rollout) error {
			r.Stage--
			return h.promote(c)(ctx, ch, r)
		}, nil
	}
	stage.firstApplied, stage.lastApplied = cmp.Or(stage.firstApplied, now), now
	if now.Sub(stage.firstApplied) < hold {
		return nil, nil
	}
	return h.promote(c), nil
}
