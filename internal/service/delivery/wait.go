package delivery

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/service/config"
)

const (
	// maxWait ends before a server gives up on writing its reply.
	maxWait = 100 * time.Second
	// The rest between two looks at the consumers is lookEvery, or about what a look takes.
	lookEvery       = 20 * time.Millisecond
	lookPerConsumer = 10 * time.Microsecond
	// A look waits for the acknowledgements that are owed: while they come, for holdBackPerConsumer
	// each, and when none comes, for patiencePerAck each.
	holdBackPerConsumer, maxHoldBack = 500 * time.Microsecond, 1500 * time.Millisecond
	patiencePerAck, maxPatience      = 5 * time.Millisecond, 200 * time.Millisecond
	// comeBack is how long one that is gone may take to connect again. An SDK tries at
	// least every 5 s.
	comeBack     = 12 * time.Second
	maxUnapplied = 100
)

// reach remembers which consumers a change affects.
type reach struct {
	// Reach is nil for a change that is older than the change log. It may affect anyone.
	*config.Reach
	at time.Time

	mu    sync.Mutex
	known map[string]bool
}

// affected returns the consumers, of a tenant or with "" of all, whose results the change
// alters and that were there when it was made, or have come since.
func (h *Hub) affected(ctx context.Context, r *reach, tenant string, since time.Time) ([]standing, error) {
	var failure error
	all, err := h.survey(ctx, tenant, func(c *consumer) bool {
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
	now := h.now()
	return slices.DeleteFunc(all, func(s standing) bool {
		return s.state == api.ConsumerGone && s.goneAt.Before(since) && (!s.cutOff || now.After(s.awaitedUntil))
	}), cmp.Or(err, failure)
}

func (h *Hub) reachOf(ctx context.Context, revision int64) (*reach, error) {
	if revision < 1 {
		return nil, api.Errorf(api.CodeMalformed, "revision is required")
	}
	if err := h.committer.State.CatchUp(ctx, revision); err != nil {
		return nil, err
	}
	before, err := h.state.CursorAt(ctx, revision-1, 0)
	if api.CodeOf(err) == api.CodeGone {
		return &reach{at: h.now()}, nil
	} else if err != nil {
		return nil, err
	}
	if known, found := h.reaches.Get(before.Head); found {
		return known, nil
	}
	events, err := h.state.Events(ctx, before)
	if err != nil || len(events) == 0 {
		return nil, cmp.Or[error](err, api.Errorf(api.CodeGone, "revision %d is not in this history", revision))
	}
	if beginsRollout(events[0].Entry.Events) {
		return nil, api.Errorf(api.CodeConflict,
			"revision %d begins a rollout, and is served to nobody: follow the rollout instead", revision)
	}
	r := &reach{at: events[0].Entry.Time, known: map[string]bool{}}
	if r.Reach, err = h.config.ReachOf(ctx, events[0].Entry); err == nil {
		h.reaches.Set(before.Head, r)
	}
	return r, err
}

// beginsRollout tells that from a later stage, which is alone in its revision.
func beginsRollout(events []changelog.Event) bool {
	return len(events) > 1 && slices.ContainsFunc(events, func(e changelog.Event) bool { return e.Type == changelog.RolloutAdvanced })
}

// Await says how far the change of a revision has got, in the tenants that the caller
// reaches. It answers once that is settled, or when the wait is over.
func (h *Hub) Await(ctx context.Context, c *access.Caller, revision int64, wait time.Duration) (api.Delivery, error) {
	return access.Do(c, "delivery.read", "", func(*access.Action) (d api.Delivery, err error) {
		if wait < 0 || wait > maxWait {
			return d, api.Errorf(api.CodeInvalid, "wait is over the limit of %v: ask again after that", maxWait)
		}
		end, tenant := time.Now().Add(wait), ""
		if !c.Reaches("") && c.HasToken() {
			tenant = c.Tenant
		}
		r, err := h.reachOf(ctx, revision)
		if err != nil {
			return d, err
		}
		for {
			h.letAcksIn(ctx, end)
			all, err := h.affected(ctx, r, tenant, r.at)
			if err = cmp.Or(err, c.Recheck(ctx)); err != nil {
				return d, err
			}
			for i := range all {
				all[i].state = all[i].stateAfter(revision)
			}
			d = h.tally(c, all, revision)
			if d.Settled || !time.Now().Before(end) {
				return d, nil
			}
			select {
			case <-time.After(min(time.Until(end), max(lookEvery, time.Duration(len(all))*lookPerConsumer))):
			case <-h.closing:
				return d, errStopping
			case <-ctx.Done():
				return d, nil
			}
		}
	})
}

// letAcksIn returns once this node's consumers have answered or fallen silent, or at a time, and
// the database has their answers. To count thousands in their midst would only slow them down.
func (h *Hub) letAcksIn(ctx context.Context, end time.Time) {
	for began := time.Now(); time.Now().Before(end) && ctx.Err() == nil; time.Sleep(patiencePerAck) {
		sending := h.crew.behind()
		owing, present, since := h.roster.awaited()
		silent := !sending && time.Since(since) >= min(time.Duration(owing)*patiencePerAck, maxPatience)
		if silent || time.Since(began) >= min(time.Duration(present)*holdBackPerConsumer, maxHoldBack) {
			break
		}
	}
	h.roster.flush(ctx)
}

// stateAfter takes a consumer for current if it has applied a revision or a later one.
func (s standing) stateAfter(revision int64) api.ConsumerState {
	switch {
	case s.state == api.ConsumerCurrent, s.applied.Revision >= revision && s.failed.ETag != s.applied.ETag:
		return api.ConsumerCurrent
	case s.failed.Revision >= revision:
		return api.ConsumerFailed
	}
	return s.state
}

// tally counts the consumers in the caller's tenants, also those that it may not see.
func (h *Hub) tally(c *access.Caller, all []standing, revision int64) api.Delivery {
	d, now := api.Delivery{Revision: revision, Settled: true}, h.now()
	counts := map[api.ConsumerState]*int{
		api.ConsumerCurrent: &d.Applied, api.ConsumerBehind: &d.Behind, api.ConsumerFailed: &d.Failed, api.ConsumerGone: &d.Gone,
	}
	for _, s := range all {
		if c.Reaches(s.Scope.Tenant) {
			d.Affected++
			*counts[s.state]++
			d.Settled = d.Settled && s.state != api.ConsumerBehind && (s.state != api.ConsumerGone || now.After(s.awaitedUntil))
		}
	}
	for _, state := range [...]api.ConsumerState{api.ConsumerFailed, api.ConsumerGone, api.ConsumerBehind} {
		from := len(d.Unapplied)
		for i := 0; i < len(all) && len(d.Unapplied) < maxUnapplied; i++ {
			if all[i].state != state {
				continue
			}
			if shown, visible := all[i].describe(c); visible {
				d.Unapplied = append(d.Unapplied, shown)
			}
		}
		slices.SortFunc(d.Unapplied[from:], func(a, b api.Consumer) int { return cmp.Compare(a.Instance, b.Instance) })
	}
	return d
}
