package access

import (
	"cmp"
	"context"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
)

// maxRunning bounds what each of a tenant's resolves has to look through.
const maxRunning = 20

func rolloutRow(tenant string, target api.RolloutTarget) store.Object {
	return store.Object{Kind: store.KindRollout, Name: state.QualifiedName(tenant, state.RolloutName(target)), Tenant: tenant}
}

// Rollout returns the latest of a target, or nil.
func (ch *Change) Rollout(ctx context.Context, tenant string, target api.RolloutTarget) (*state.Rollout, error) {
	row, err := ch.Object(ctx, store.KindRollout, rolloutRow(tenant, target).Name)
	return state.Open[state.Rollout](ch.SharedKey, row, err)
}

// StartRollout stores a rollout of a version that the same write has staged. Nobody
// gets that until the node that steers rollouts has begun the first stage.
func (ch *Change) StartRollout(r *state.Rollout) error {
	running := ch.action.caller.committer.State.Snapshot().Running(r.Tenant)
	if err := NeedRoom(cmp.Or(r.Tenant, "of the operator"), "running rollouts", maxRunning, func() (int64, error) {
		return int64(len(running)), nil
	}); err != nil {
		return err
	}
	r.State, r.StartedAt, r.StartedBy = api.RolloutRunning, ch.Now, ch.Actor
	return ch.SaveRollout("rollout.start", r)
}

// SaveRollout stores a step of a rollout, for the present and for the past.
func (ch *Change) SaveRollout(action string, r *state.Rollout) error {
	r.UpdatedAt, r.Revision = ch.Now, ch.Revision
	row, kind, past := rolloutRow(r.Tenant, r.RolloutTarget), changelog.RolloutAdvanced, any(r)
	switch r.State {
	case api.RolloutCompleted:
		kind, past = changelog.RolloutCompleted, nil
	case api.RolloutAborted:
		kind, past = changelog.RolloutAborted, nil
	}
	ch.Add(action, changelog.Event{Type: kind, Tenant: r.Tenant, Resource: r.Name(), Version: r.Version})
	return cmp.Or(state.Save(ch.Tx, ch.SharedKey, row, r), state.SavePast(ch.Tx, ch.SharedKey, row, past))
}
