package watch

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/service/resolve"
)

// consumer is a stored one, opened. It is immutable.
type consumer struct {
	id string
	subscription
	applied, failed answer
	// sealed are the parts that it was opened from.
	sealed [3][]byte
}

// Standing is a consumer at one moment.
type Standing struct {
	*consumer
	State  api.ConsumerState
	seenAt time.Time
	// GoneAt is when it was found to be gone, if it is.
	GoneAt time.Time
	// cutOff says that it is gone because its node is. It may be connecting again until awaitedUntil.
	cutOff       bool
	awaitedUntil time.Time
	node         string
	// result is what it is served, unless it is gone.
	result *resolve.Result
}

// open uses what it opened before where nothing has changed, for a wait looks at
// thousands of consumers many times.
func (cs *Consumers) open(row *store.Consumer) (*consumer, error) {
	sealed := [...][]byte{row.Watch, row.Applied, row.Failed}
	known, ok := cs.opened.Get(row.ID)
	if ok && slices.EqualFunc(known.sealed[:], sealed[:], bytes.Equal) {
		return known, nil
	}
	c, key := &consumer{id: row.ID, sealed: sealed}, cs.committer.State.Snapshot().SharedKey
	if ok && bytes.Equal(known.sealed[0], row.Watch) {
		c.subscription, sealed[0] = known.subscription, nil
	}
	for i, part := range [...]struct {
		name string
		into any
	}{{partWatch, &c.subscription}, {partApplied, &c.applied}, {partFailed, &c.failed}} {
		if len(sealed[i]) == 0 {
			continue
		}
		plain, err := key.Open(sealed[i], seal.At(part.name, 0, row.ID))
		if err == nil {
			err = json.Unmarshal(plain, part.into)
		}
		if err != nil {
			return nil, fmt.Errorf("%s %s: %w", part.name, row.ID, err)
		}
	}
	cs.opened.Set(row.ID, c)
	return c, nil
}

// Name is the same for a consumer and the one that takes its place with another token.
func (c *consumer) Name() string {
	return c.Scope.Tenant + " " + c.Scope.Service + " " + c.Scope.Instance + " " + c.Scope.String() + " " + c.Prefix
}

// survey returns how the consumers that keep accepts stand, of a tenant or with ""
// of all. One that is gone is left out if another of its name is not.
func (cs *Consumers) survey(ctx context.Context, tenant string, keep func(*consumer) bool) (all []Standing, err error) {
	rows, err := cs.committer.DB.Consumers(ctx, tenant)
	if err != nil {
		return nil, err
	}
	// No consumer has been served a newer revision than this.
	snap, err := cs.committer.State.Sync(ctx)
	if err != nil {
		return nil, err
	}
	all = make([]Standing, 0, len(rows))
	now, there, someGone := cs.committer.Now(), map[string]bool{}, false
	for i := range rows {
		row := &rows[i]
		c, err := cs.open(row)
		if err != nil {
			return nil, err
		}
		if tenant := snap.Tenant(row.Tenant); tenant == nil || tenant.Key == nil || tenant.CreatedIn > c.Since || !keep(c) {
			continue
		}
		s := Standing{consumer: c, State: api.ConsumerGone, seenAt: row.SeenAt, node: nodeName(row.Node)}
		if renewed := row.NodeUntil.Add(-nodeTerm); row.Connected && renewed.After(s.seenAt) {
			s.seenAt = renewed
		}
		switch {
		case row.Connected && now.Before(row.NodeUntil):
			if s.result, err = cs.resolver.Evaluate(ctx, c.Request()); api.CodeOf(err) == api.CodeNotFound {
				continue // its tenant is being deleted
			} else if err != nil {
				return nil, err
			}
			s.State = c.stateAt(s.result.ETag)
		case row.Connected:
			s.GoneAt, s.cutOff = row.NodeUntil, true
			s.awaitedUntil = slices.MaxFunc([]time.Time{row.NodeUntil, cs.startedAt}, time.Time.Compare).Add(ComeBack)
		default:
			s.GoneAt, s.awaitedUntil = row.SeenAt, row.SeenAt.Add(ComeBack)
		}
		all, someGone = append(all, s), someGone || s.State == api.ConsumerGone
	}
	for i := 0; i < len(all) && someGone; i++ {
		there[all[i].Name()] = there[all[i].Name()] || all[i].State != api.ConsumerGone
	}
	return slices.DeleteFunc(all, func(s Standing) bool { return s.State == api.ConsumerGone && there[s.Name()] }), nil
}

func (c *consumer) stateAt(eTag string) api.ConsumerState {
	switch eTag {
	case c.failed.ETag:
		return api.ConsumerFailed
	case c.applied.ETag:
		return api.ConsumerCurrent
	}
	return api.ConsumerBehind
}

// Culprit returns a consumer with all that anyone may see.
func (s Standing) Culprit() state.Culprit {
	return state.Culprit{Request: s.Scope, Since: s.Since, Consumer: api.Consumer{
		Instance: s.Scope.Instance, Service: s.Scope.Service, Env: s.Scope.Env, Tenant: s.Scope.Tenant,
		Tags: s.Scope.Tags, Prefix: s.Prefix,
		State: s.State, Error: s.failed.Error, Revision: s.applied.Revision, Secrets: s.applied.Secrets, LastSeenAt: s.seenAt,
		Actor: s.Actor, Node: s.node,
	}}
}

func (s Standing) describe(c *access.Caller) (api.Consumer, bool) { return Show(c, s.Culprit()) }

// Show returns a consumer as a caller may see it, if at all.
func Show(c *access.Caller, whole state.Culprit) (shown api.Consumer, visible bool) {
	keys, err := c.MayInspect(whole.Request)
	if err != nil {
		if keys, err = c.MayResolve(whole.Request); err != nil {
			return shown, false
		}
	}
	shown = whole.Consumer
	if len(keys) > 0 && shown.Error != "" {
		shown.Error = "the reason may quote a key outside the caller's keyPrefixes"
	}
	shown.Secrets = slices.DeleteFunc(slices.Clone(shown.Secrets), func(held api.HeldSecret) bool {
		return !c.Holds(api.PermList, held.Tenant, held.Path)
	})
	return shown, true
}

// stateAfter takes a consumer for current if it has applied a revision or a later one.
func (s Standing) stateAfter(revision int64) api.ConsumerState {
	switch {
	case s.State == api.ConsumerCurrent, s.applied.Revision >= revision && s.failed.ETag != s.applied.ETag:
		return api.ConsumerCurrent
	case s.failed.Revision >= revision:
		return api.ConsumerFailed
	}
	return s.State
}

// Tally counts the consumers in the caller's tenants, also those that it may not see.
func (cs *Consumers) Tally(c *access.Caller, all []Standing, revision int64) api.Delivery {
	d, now := api.Delivery{Revision: revision, Settled: true}, cs.committer.Now()
	counts := map[api.ConsumerState]*int{
		api.ConsumerCurrent: &d.Applied, api.ConsumerBehind: &d.Behind, api.ConsumerFailed: &d.Failed, api.ConsumerGone: &d.Gone,
	}
	for _, s := range all {
		if c.Reaches(s.Scope.Tenant) {
			d.Affected++
			*counts[s.State]++
			d.Settled = d.Settled && s.State != api.ConsumerBehind && (s.State != api.ConsumerGone || now.After(s.awaitedUntil))
		}
	}
	for _, state := range [...]api.ConsumerState{api.ConsumerFailed, api.ConsumerGone, api.ConsumerBehind} {
		from := len(d.Unapplied)
		for i := 0; i < len(all) && len(d.Unapplied) < maxUnapplied; i++ {
			if all[i].State != state {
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
