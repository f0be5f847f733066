package rollout

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/service/config"
	"github.com/keywell-project/keywell/internal/service/secret"
	"github.com/keywell-project/keywell/internal/service/watch"
)

// Service has the operations on rollouts, and their controller.
type Service struct {
	committer *access.Committer
	config    *config.Service
	secrets   *secret.Service
	consumers *watch.Consumers
	startedAt time.Time
}

// New returns a Service.
func New(committer *access.Committer, config *config.Service, secrets *secret.Service, consumers *watch.Consumers) *Service {
	return &Service{committer, config, secrets, consumers, committer.Now()}
}

// locate returns a target in its one spelling, and its tenant.
func locate(ctx context.Context, a *access.Action, tenant string, target api.RolloutTarget) (_ api.RolloutTarget, _ string, err error) {
	switch {
	case (target.Scope == "") == (target.Path == ""):
		return target, "", api.Errorf(api.CodeMalformed, "a rollout is named by either scope or path")
	case target.Path != "":
		target.Path, err = syntax.Path(target.Path)
	default:
		var scope syntax.Scope
		scope, err = syntax.ParseScope(target.Scope)
		target.Scope, tenant = scope.String(), scope.Tenant
		if tenant == "" {
			a.Resource = state.RolloutName(target)
			return target, "", err
		}
	}
	if err != nil {
		return target, "", err
	}
	a.Resource = state.RolloutName(target)
	entered, err := a.Enter(ctx, tenant)
	if err != nil {
		return target, "", err
	}
	return target, entered.ID, nil
}

// maySee checks that the caller may know of a target's rollouts.
func maySee(c *access.Caller, tenant string, target api.RolloutTarget) error {
	if target.Path != "" {
		if c.Holds(api.PermWrite, tenant, target.Path) {
			return nil
		}
		return c.Need(api.PermList, tenant, target.Path)
	}
	scope, _ := syntax.ParseScope(target.Scope) // it has been checked
	_, err := c.MayInspect(scope)
	return err
}

// mayControl returns the keys that a caller who may write a target may change.
func mayControl(c *access.Caller, tenant string, target api.RolloutTarget) (access.Keys, error) {
	if target.Path != "" {
		return nil, c.Need(api.PermWrite, tenant, target.Path)
	}
	scope, _ := syntax.ParseScope(target.Scope) // it has been checked
	return c.MayWrite(scope)
}

// List returns a page of the latest rollouts that the caller may see: of a target,
// or without one of all.
func (s *Service) List(
	ctx context.Context, c *access.Caller, tenant string, target api.RolloutTarget, after string, limit int,
) (api.RolloutList, error) {
	return access.Do(c, "rollout.list", "", func(a *access.Action) (list api.RolloutList, err error) {
		snap, err := s.committer.State.Sync(ctx)
		if err != nil {
			return list, err
		}
		all := slices.Collect(snap.Rollouts())
		if target != (api.RolloutTarget{}) {
			if target, tenant, err = locate(ctx, a, tenant, target); err == nil {
				err = maySee(c, tenant, target)
			}
			all = []*state.Rollout{snap.Rollout(tenant, state.RolloutName(target))}
		} else if tenant != "" {
			_, err = a.Enter(ctx, tenant)
		}
		if err != nil {
			return list, err
		}
		all = slices.DeleteFunc(all, func(r *state.Rollout) bool {
			return r == nil || r.Tenant != "" && (r.Tenant != cmp.Or(tenant, r.Tenant) || !c.Reaches(r.Tenant)) ||
				maySee(c, r.Tenant, r.RolloutTarget) != nil
		})
		all, list.Next, err = syntax.Page(all, func(r *state.Rollout) string { return r.Tenant + " " + r.Name() }, after, limit)
		list.Rollouts = make([]api.Rollout, len(all))
		for i := 0; i < len(all) && err == nil; i++ {
			list.Rollouts[i], err = s.describe(ctx, c, snap, all[i])
		}
		return list, err
	})
}

func (s *Service) describe(ctx context.Context, c *access.Caller, snap *state.Snapshot, r *state.Rollout) (api.Rollout, error) {
	shown := r.Rollout
	if r.State == api.RolloutRunning {
		cohort, err := s.cohortOf(ctx, snap, r, time.Time{})
		shown.Progress = new(s.consumers.Tally(c, cohort.members, r.Revision))
		shown.Waiting = s.consumers.Tally(c, cohort.waiting, r.Revision).Affected
		return shown, err
	}
	for _, culprit := range r.Blamed {
		consumer, visible := watch.Show(c, culprit)
		if tenant := snap.Tenant(culprit.Tenant); visible && tenant != nil && tenant.CreatedIn <= culprit.Since {
			shown.Culprits = append(shown.Culprits, consumer)
		}
	}
	return shown, nil
}

// Promote begins a rollout's next stage at once, or after its last completes it.
func (s *Service) Promote(ctx context.Context, c *access.Caller, tenant string, req api.SteerRollout) (api.Rollout, error) {
	return s.control(ctx, c, "rollout.promote", tenant, req, func(snap *state.Snapshot, r *state.Rollout) (step, error) {
		cohort, err := s.cohortOf(ctx, snap, r, time.Time{})
		return s.promote(cohort), err
	})
}

// Abort takes a rollout's version back from the instances that have it.
func (s *Service) Abort(ctx context.Context, c *access.Caller, tenant string, req api.SteerRollout) (api.Rollout, error) {
	return s.control(ctx, c, "rollout.abort", tenant, req, func(*state.Snapshot, *state.Rollout) (step, error) {
		return s.abort(strings.TrimSuffix("it was aborted by "+c.Name+": "+req.Reason, ": ")), nil
	})
}

func (s *Service) control(
	ctx context.Context, c *access.Caller, action, tenant string, req api.SteerRollout,
	plan func(*state.Snapshot, *state.Rollout) (step, error),
) (api.Rollout, error) {
	return access.Do(c, action, "", func(a *access.Action) (result api.Rollout, err error) {
		target, tenant, err := locate(ctx, a, tenant, req.RolloutTarget)
		if err != nil {
			return result, err
		}
		if err := syntax.Reason(req.Reason); err != nil {
			return result, err
		}
		keys, err := mayControl(c, tenant, target)
		a.Reason = req.Reason
		if err != nil {
			return result, err
		}
		snap, err := s.committer.State.Sync(ctx)
		if err != nil {
			return result, err
		}
		r := snap.Rollout(tenant, state.RolloutName(target))
		switch {
		case r == nil || r.State != api.RolloutRunning:
			return result, api.Errorf(api.CodeNotFound, "no rollout of the %s is running", state.RolloutName(target))
		case slices.ContainsFunc(r.Keys, func(key string) bool { return !keys.Has(key) }):
			return result, api.Errorf(api.CodeDenied, "the rollout changes a key that is outside the caller's keyPrefixes")
		}
		next, err := plan(snap, r)
		if err != nil {
			return result, err
		}
		_, err = a.Commit(ctx, func(ctx context.Context, ch *access.Change) error {
			after, err := take(ctx, ch, r, action == "rollout.abort", next)
			if err == nil {
				result = after.Rollout
			}
			return err
		})
		return result, err
	})
}
