package access

import (
	"cmp"
	"context"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/changelog"
	"github.com/keywell-project/keywell/internal/mirror"
	"github.com/keywell-project/keywell/internal/store"
)

// maxRunning bounds what each of a tenant's resolves has to look through.
const maxRunning = 20

func rolloutRow(tenant string, target api.RolloutTarget) store.Object {
	return store.Object{Kind: store.KindRollout, Name: mirror.QualifiedName(tenant, mirror.RolloutName(target)), Tenant: tenant}
}

// Rollout returns the latest of a target, or nil.
func (ch *Change) Rollout(ctx context.Context, tenant string, target api.RolloutTarget) (*mirror.Rollout, error) {
	row, err := ch.Object(ctx, store.KindRollout, rolloutRow(tenant, target).Name)
	return mirror.Open[mirror.Rollout](ch.SharedKey, row, err)
}

// StartRollout stores a rollout of a version that the same write has staged. Nobody
// gets that until the node that steers rollouts has begun the first stage.
func (ch *Change) StartRollout(r *mirror.Rollout) error {
	running := ch.action.caller.gate.Mirror.View().Running(r.Tenant)
	if err := NeedRoom(cmp.Or(r.Tenant, "of the operator"), "running rollouts", maxRunning, func() (int64, error) { return int64(len(running)), nil }); err != nil {
		return err
	}
	r.State, r.StartedAt, r.StartedBy = api.RolloutRunning, ch.Now, ch.Actor
	return ch.SaveRollout("rollout.start", r)
}

// SaveRollout stores a step of a rollout, for the present and for the past.
func (ch *Change) SaveRollout(action string, r *mirror.Rollout) error {
	r.UpdatedAt, r.Revision = ch.Now, ch.Revision
	row, kind, past := rolloutRow(r.Tenant, r.RolloutTarget), changelog.RolloutAdvanced, any(r)
	switch r.State {
	case api.RolloutCompleted:
		kind, past = changelog.RolloutCompleted, nil
	case api.RolloutAborted:
		kind, past = changelog.RolloutAborted, nil
	}
	ch.Add(action, changelog.Event{Type: kind, Tenant: r.Tenant, Resource: r.Name(), Version: r.Version})
	return cmp.Or(mirror.Save(ch.Tx, ch.SharedKey, row, r), mirror.SavePast(ch.Tx, ch.SharedKey, row, past))
}
