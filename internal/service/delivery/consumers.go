package delivery

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/service/config"
)

// verdict is what a consumer said of a result. The zero verdict is silence.
type verdict struct {
	ETag     string
	Revision int64
	Secrets  []api.HeldSecret `json:",omitempty"`
	Error    string           `json:",omitzero"`
}

// resultKey names a result, whose ETag decides the versions of its secrets.
type resultKey struct{ tenant, eTag string }

// remember keeps a result's versions for its acknowledgement, which may come after
// the next change.
func (h *Hub) remember(result *config.Result) {
	if versions := result.Versions(); versions != nil {
		h.versions.SetIfAbsent(resultKey{result.Scope.Tenant, result.ETag}, versions)
	}
}

// Ack notes that one of the caller's own consumers has applied a result, or refused it.
func (h *Hub) Ack(ctx context.Context, c *access.Caller, ack api.Ack) (struct{}, error) {
	return access.Do(c, "consumer.ack", "", func(a *access.Action) (none struct{}, err error) {
		req, err := config.Authorize(ctx, c, a, ack.Query)
		if err = cmp.Or(err, checkAck(ack)); err != nil {
			return none, err
		}
		id := consumerID(a, req.Save())
		if !h.roster.has(id) {
			if row, err := h.committer.DB.Consumer(ctx, id); err != nil || row == nil {
				return none, cmp.Or[error](err,
					api.Errorf(api.CodeNotFound, "the caller has opened no watch with this query, and can acknowledge only for its own"))
			}
		}
		v := verdict{ETag: ack.ETag, Revision: ack.Revision}
		a.Reason = string(ack.Status)
		if ack.Status == api.AckFailed {
			v.Error = cmp.Or(strings.ToValidUTF8(ack.Error[:min(len(ack.Error), syntax.MaxReason)], ""), "no reason was given")
		} else {
			v.Secrets = h.versionsOf(ctx, req, ack.ETag)
		}
		sealed := h.roster.ack(id, v, ack.Status == api.AckApplied)
		// Whoever waits for this answer then need not open it.
		if known, ok := h.opened.Get(id); ok && ack.Status == api.AckApplied {
			h.opened.Set(id, &consumer{id: known.id, watch: known.watch, applied: v, sealed: [...][]byte{known.sealed[0], sealed, nil}})
		}
		return none, nil
	})
}

func checkAck(ack api.Ack) error {
	switch {
	case ack.Query.Instance == "":
		return api.Errorf(api.CodeMalformed, "query.instanceId is required")
	case ack.Status != api.AckApplied && ack.Status != api.AckFailed:
		return api.Errorf(api.CodeMalformed, "status must be applied or failed")
	case ack.Revision < 0:
		return api.Errorf(api.CodeMalformed, "revision must be that of the result")
	}
	return syntax.Name("eTag", ack.ETag)
}

func (h *Hub) versionsOf(ctx context.Context, req *config.Request, eTag string) []api.HeldSecret {
	key := resultKey{req.Save().Scope.Tenant, eTag}
	versions, known := h.versions.Get(key)
	if !known {
		// Another node may have sent it.
		if result, err := h.config.Evaluate(ctx, req); err == nil && result.ETag == eTag {
			versions = result.Versions()
		}
	}
	return versions
}

// consumer is a stored one, opened. It is immutable.
type consumer struct {
	id string
	watch
	applied, failed verdict
	// sealed are the parts that it was opened from.
	sealed [3][]byte
}

// standing is a consumer at one moment.
type standing struct {
	*consumer
	state  api.ConsumerState
	seenAt time.Time
	// goneAt is when it was found to be gone, if it is.
	goneAt time.Time
	// cutOff says that it is gone because its node is. It may be connecting again until awaitedUntil.
	cutOff       bool
	awaitedUntil time.Time
	node         string
	// result is what it is served, unless it is gone.
	result *config.Result
}

// open uses what it opened before where nothing has changed, for a wait looks at
// thousands of consumers many times.
func (h *Hub) open(row *store.Consumer) (*consumer, error) {
	sealed := [...][]byte{row.Watch, row.Applied, row.Failed}
	known, ok := h.opened.Get(row.ID)
	if ok && slices.EqualFunc(known.sealed[:], sealed[:], bytes.Equal) {
		return known, nil
	}
	c, key := &consumer{id: row.ID, sealed: sealed}, h.state.Snapshot().SharedKey
	if ok && bytes.Equal(known.sealed[0], row.Watch) {
		c.watch, sealed[0] = known.watch, nil
	}
	for i, part := range [...]struct {
		name string
		into any
	}{{partWatch, &c.watch}, {partApplied, &c.applied}, {partFailed, &c.failed}} {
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
	h.opened.Set(row.ID, c)
	return c, nil
}

// name is the same for a consumer and the one that takes its place with another token.
func (c *consumer) name() string {
	return c.Scope.Tenant + " " + c.Scope.Service + " " + c.Scope.Instance + " " + c.Scope.String() + " " + c.Prefix
}

// survey returns how the consumers that keep accepts stand, of a tenant or with ""
// of all. One that is gone is left out if another of its name is not.
func (h *Hub) survey(ctx context.Context, tenant string, keep func(*consumer) bool) (all []standing, err error) {
	rows, err := h.committer.DB.Consumers(ctx, tenant)
	if err != nil {
		return nil, err
	}
	// No consumer has been served a newer revision than this.
	snap, err := h.state.Sync(ctx)
	if err != nil {
		return nil, err
	}
	all = make([]standing, 0, len(rows))
	now, there, someGone := h.committer.Now(), map[string]bool{}, false
	for i := range rows {
		row := &rows[i]
		c, err := h.open(row)
		if err != nil {
			return nil, err
		}
		if tenant := snap.Tenant(row.Tenant); tenant == nil || tenant.Key == nil || tenant.CreatedIn > c.Since || !keep(c) {
			continue
		}
		s := standing{consumer: c, state: api.ConsumerGone, seenAt: row.SeenAt, node: nodeName(row.Node)}
		if renewed := row.NodeUntil.Add(-nodeTerm); row.Connected && renewed.After(s.seenAt) {
			s.seenAt = renewed
		}
		if row.Connected && now.Before(row.NodeUntil) {
			if s.result, err = h.config.Evaluate(ctx, c.Request()); api.CodeOf(err) == api.CodeNotFound {
				continue // its tenant is being deleted
			} else if err != nil {
				return nil, err
			}
			s.state = c.stateAt(s.result.ETag)
		} else if row.Connected {
			s.goneAt, s.cutOff, s.awaitedUntil = row.NodeUntil, true, later(row.NodeUntil, h.startedAt).Add(comeBack)
		} else {
			s.goneAt, s.awaitedUntil = row.SeenAt, row.SeenAt.Add(comeBack)
		}
		all, someGone = append(all, s), someGone || s.state == api.ConsumerGone
	}
	for i := 0; i < len(all) && someGone; i++ {
		there[all[i].name()] = there[all[i].name()] || all[i].state != api.ConsumerGone
	}
	return slices.DeleteFunc(all, func(s standing) bool { return s.state == api.ConsumerGone && there[s.name()] }), nil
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

// whole returns a consumer with all that anyone may see.
func (s standing) whole() state.Culprit {
	return state.Culprit{Request: s.Scope, Since: s.Since, Consumer: api.Consumer{
		Instance: s.Scope.Instance, Service: s.Scope.Service, Env: s.Scope.Env, Tenant: s.Scope.Tenant,
		Tags: s.Scope.Tags, Prefix: s.Prefix,
		State: s.state, Error: s.failed.Error, Revision: s.applied.Revision, Secrets: s.applied.Secrets, LastSeenAt: s.seenAt,
		Actor: s.Actor, Node: s.node,
	}}
}

func (s standing) describe(c *access.Caller) (api.Consumer, bool) { return show(c, s.whole()) }

// show returns a consumer as a caller may see it, if at all.
func show(c *access.Caller, whole state.Culprit) (shown api.Consumer, visible bool) {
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

// Consumers returns a page of those, on all nodes, that have the selectors of q.
func (h *Hub) Consumers(ctx context.Context, c *access.Caller, q api.Query, after string, limit int) (api.ConsumerList, error) {
	return access.Do(c, "consumer.list", "", func(a *access.Action) (list api.ConsumerList, err error) {
		all, err := h.visible(ctx, c, a, q)
		if err != nil {
			return list, err
		}
		all, list.Next, err = syntax.Page(all, func(l listed) string { return l.name }, after, limit)
		for _, l := range all {
			list.Consumers = append(list.Consumers, l.Consumer)
		}
		return list, err
	})
}

// AllConsumers is every page of [Hub.Consumers].
func (h *Hub) AllConsumers(ctx context.Context, c *access.Caller, q api.Query) ([]api.Consumer, error) {
	return access.Do(c, "consumer.list", "", func(a *access.Action) (consumers []api.Consumer, err error) {
		all, err := h.visible(ctx, c, a, q)
		slices.SortFunc(all, func(a, b listed) int { return cmp.Compare(a.name, b.name) })
		for _, l := range all {
			consumers = append(consumers, l.Consumer)
		}
		return consumers, err
	})
}

// listed is a consumer with its place in a list.
type listed struct {
	api.Consumer
	name string
}

func (h *Hub) visible(ctx context.Context, c *access.Caller, a *access.Action, q api.Query) (found []listed, err error) {
	q.Tenant = cmp.Or(q.Tenant, c.Tenant)
	within, err := syntax.QueryScope(q)
	a.Resource = within.String()
	if err == nil && q.Tenant != "" {
		_, err = a.Enter(ctx, q.Tenant)
	}
	if err != nil {
		return nil, err
	}
	h.roster.flush(ctx) // so that this node shows the acknowledgements that it has taken
	all, err := h.survey(ctx, q.Tenant, func(one *consumer) bool {
		scope := one.Scope
		if tenant := h.state.Snapshot().Tenant(scope.Tenant); tenant != nil {
			scope.Edition = cmp.Or(scope.Edition, tenant.Edition)
		}
		return c.Reaches(scope.Tenant) && within.Matches(scope) && strings.HasPrefix(one.Prefix, q.Prefix)
	})
	for _, s := range all {
		if shown, visible := s.describe(c); visible {
			found = append(found, listed{shown, s.Scope.Tenant + " " + s.Scope.Service + " " + s.Scope.Instance + " " + s.id})
		}
	}
	return found, err
}

// Census counts the consumers of all nodes, for the node's metrics.
func (h *Hub) Census(ctx context.Context) (map[api.ConsumerState]int, error) {
	counts := map[api.ConsumerState]int{api.ConsumerCurrent: 0, api.ConsumerBehind: 0, api.ConsumerFailed: 0, api.ConsumerGone: 0}
	all, err := h.survey(ctx, "", func(*consumer) bool { return true })
	for _, s := range all {
		counts[s.state]++
	}
	return counts, err
}
