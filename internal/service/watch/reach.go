package watch

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/service/resolve"
)

// reach remembers which consumers a change affects.
type reach struct {
	// Reach is nil for a change that is older than the change log. It may affect anyone.
	*resolve.Reach
	at time.Time

	mu    sync.Mutex
	known map[string]bool
}

// affected returns the consumers, of a tenant or with "" of all, whose results the change
// alters and that were there when it was made, or have come since.
func (cs *Consumers) affected(ctx context.Context, r *reach, tenant string, since time.Time) ([]Standing, error) {
	var failure error
	all, err := cs.survey(ctx, tenant, func(c *consumer) bool {
		if r.Reach == nil {
			return true
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		has, known := r.known[c.id]
		if !known && failure == nil {
			has, failure = r.Has(ctx, c.Request())
			if failure == nil {
				r.known[c.id] = has
			}
		}
		return has
	})
	if err != nil {
		return nil, err
	}
	now := cs.committer.Now()
	return slices.DeleteFunc(all, func(s Standing) bool {
		return s.State == api.ConsumerGone && s.GoneAt.Before(since) && (!s.cutOff || now.After(s.awaitedUntil))
	}), failure
}

func (cs *Consumers) reachOf(ctx context.Context, revision int64) (*reach, error) {
	if revision < 1 {
		return nil, api.Errorf(api.CodeMalformed, "revision is required")
	}
	if err := cs.committer.State.CatchUp(ctx, revision); err != nil {
		return nil, err
	}
	before, err := cs.committer.State.CursorAt(ctx, revision-1, 0)
	if api.CodeOf(err) == api.CodeGone {
		return &reach{at: cs.committer.Now()}, nil
	} else if err != nil {
		return nil, err
	}
	if known, found := cs.reaches.Get(before.Head); found {
		return known, nil
	}
	events, err := cs.committer.State.Events(ctx, before)
	if err != nil {
		return nil, err
	}
	if len(events) == 0 {
		return nil, api.Errorf(api.CodeGone, "revision %d is not in this history", revision)
	}
	if beginsRollout(events[0].Entry.Events) {
		return nil, api.Errorf(api.CodeConflict,
			"revision %d begins a rollout, and is served to nobody: follow the rollout instead", revision)
	}
	r := &reach{at: events[0].Entry.Time, known: map[string]bool{}}
	if r.Reach, err = cs.resolver.ReachOf(ctx, events[0].Entry); err == nil {
		cs.reaches.Set(before.Head, r)
	}
	return r, err
}

// beginsRollout tells that from a later stage, which is alone in its revision.
func beginsRollout(events []changelog.Event) bool {
	return len(events) > 1 && slices.ContainsFunc(events, func(e changelog.Event) bool { return e.Type == changelog.RolloutAdvanced })
}

// AffectedByRollout returns the consumers whose results a running rollout would alter, were it to take every instance.
func (cs *Consumers) AffectedByRollout(ctx context.Context, snap *state.Snapshot, r *state.Rollout) ([]Standing, error) {
	tenant := r.Tenant
	if r.Path != "" && tenant == syntax.DefaultTenant {
		tenant = "" // shared bundles refer to its secrets
	}
	return cs.affected(ctx, &reach{Reach: cs.resolver.ReachOfRollout(snap, r), known: map[string]bool{}}, tenant, r.StartedAt)
}
