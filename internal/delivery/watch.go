package delivery

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/access"
	"github.com/keywell-project/keywell/internal/changelog"
	"github.com/keywell-project/keywell/internal/config"
)

// Update is what a stream sends next. With no Result and no Status it is a heartbeat.
type Update struct {
	Status *api.Status
	Result *config.Result
	// Change is the difference from the last Result, or nil for a snapshot.
	Change *api.ConfigChanged
	// Reset says that a snapshot is of another history than the watcher knew.
	Reset bool
}

// Cursor returns the id of the update's event.
func (u Update) Cursor() string {
	return changelog.Cursor{Head: u.Result.Head}.String()
}

// stream is one watch. Only its own goroutine uses it.
type stream struct {
	watcher
	hub     *Hub
	caller  *access.Caller
	query   api.Query
	history string // that the client knows, if any
	sent    *config.Result
	// stale says that the client was last told of an outage.
	stale bool
	// release gives back the stream's place in its tenant's limit.
	release func()
	// secretExpiry does not wait for the cluster's timers, which may be behind.
	secretExpiry <-chan time.Time
	rights       string
	// consumer is the stream's id in the roster, if it names an instance.
	consumer string
}

// Watch calls send with a snapshot, and then with each change and heartbeat,
// until ctx ends or send fails. Any other error is the reason why the server
// refused or ended the stream. resume is the id of the last event that the
// client saw, if any.
func (h *Hub) Watch(ctx context.Context, c *access.Caller, q api.Query, resume string, send func(Update) error) error {
	s := &stream{watcher: watcher{wake: make(chan time.Time, 1)}, hub: h, caller: c, query: q}
	if err := s.resume(ctx, resume); err != nil {
		return err
	}
	defer func() {
		if h.subscribe(&s.watcher, s.scope, nil); s.release != nil {
			s.release()
		}
		select {
		case <-h.closing: // the consumer is on its way to another node, and must still be waited for
		default:
			if s.consumer != "" {
				h.roster.leave(s.consumer)
			}
		}
	}()
	h.streams.Add(1)
	defer h.streams.Add(-1)
	pulse := h.newPulse(c)
	defer pulse.stop()
	err := s.deliver(ctx, send)
	for err == nil {
		select {
		case committed := <-s.wake:
			before := s.sent
			if err = s.deliver(ctx, send); s.sent != before && !committed.IsZero() {
				h.Sent(max(0, h.now().Sub(committed)))
			}
		case <-pulse.expiry:
			err = s.deliver(ctx, send)
		case <-s.secretExpiry:
			err = s.deliver(ctx, send)
		case <-pulse.heartbeat.C:
			// Time alone can end a token, a secret, or a node's leave to serve from
			// memory. And an entry is polled only while it is looked up.
			if s.stale || s.secretExpiry != nil || s.sent.Polled() || c.Recheck(ctx) != nil {
				err = s.deliver(ctx, send)
			}
			if err == nil {
				err = send(Update{})
			}
		case <-h.closing:
			err = errStopping
		case <-ctx.Done():
			return nil
		}
	}
	return err
}

// deliver sends what the client lacks, and then whether that may be stale.
func (s *stream) deliver(ctx context.Context, send func(Update) error) error {
	stale := s.hub.mirror.Outage() != nil
	update, err := s.next(ctx)
	if err == nil && update.Result != nil {
		err = send(update)
	}
	if err != nil || !stale && !s.stale {
		return err
	}
	s.stale = stale
	age, _ := s.hub.mirror.Staleness()
	return send(Update{Status: &api.Status{Stale: stale, Age: int64(age / time.Second)}})
}

// resume keeps a client that comes from a faster node from going back in time.
func (s *stream) resume(ctx context.Context, id string) error {
	if id == "" {
		return nil
	}
	cursor, err := changelog.ParseCursor("the cursor to resume from (Last-Event-ID)", id)
	if err != nil {
		return err
	}
	known, err := s.hub.mirror.Knows(ctx, cursor.Head)
	if s.history = cursor.History; !known {
		s.history = "taken back"
	}
	return err
}

// next returns what the client lacks, if anything, and audits sending it.
func (s *stream) next(ctx context.Context) (Update, error) {
	return access.Do(s.caller, "config.watch", "", func(a *access.Action) (Update, error) {
		result, err := s.evaluate(ctx, a)
		if err != nil {
			return Update{}, err
		}
		if s.secretExpiry = nil; !result.ExpiresAt().IsZero() {
			s.secretExpiry = time.After(result.ExpiresAt().Sub(s.hub.now()))
		}
		if s.sent != nil && result.ETag == s.sent.ETag && result.History == s.history {
			a.Idle()
			return Update{}, nil
		}
		if result.Detach(); s.consumer != "" {
			s.hub.remember(result)
		}
		update := Update{Result: result, Reset: s.history != "" && s.history != result.History}
		if s.sent != nil && !update.Reset {
			update.Change = new(result.ChangeSince(s.sent))
		}
		s.sent, s.history = result, result.History
		return update, nil
	})
}

// evaluate returns a result that was computed while the watcher was already
// subscribed to all that it depends on, so no later change can be missed.
func (s *stream) evaluate(ctx context.Context, a *access.Action) (*config.Result, error) {
	for {
		if err := s.caller.Recheck(ctx); err != nil {
			return nil, err
		}
		req, err := config.Authorize(ctx, s.caller, a, s.query)
		if err != nil {
			return nil, err
		}
		if s.release == nil {
			// The stream stays in this tenant, whatever the caller's own becomes.
			s.query.Tenant, s.rights = a.Tenant, s.caller.RightsIn(a.Tenant)
			if s.release, err = s.caller.OpenStream(ctx, a.Tenant); err != nil {
				return nil, err
			}
			if s.query.Instance != "" {
				s.consumer = consumerID(a, req.Save())
				w := watch{SavedRequest: req.Save(), Actor: s.caller.Name, Since: s.hub.mirror.View().Revision}
				if s.history == "" {
					w.Run = rand.Uint64() | 1
				}
				s.hub.roster.join(ctx, s.consumer, w)
			}
		}
		// The client may hold secrets that it could no longer fetch, and no event
		// would show that.
		if s.rights != s.caller.RightsIn(a.Tenant) {
			return nil, api.Errorf(api.CodePolicyChanged, "the caller's policies have changed: connect again, and fetch the secrets anew")
		}
		result, err := s.hub.config.Evaluate(ctx, req)
		if err != nil {
			return nil, err
		}
		topics := append(make([]topic, 0, len(s.topics)), topic{}, topic{kind: kindToken, name: s.caller.ID})
		if !s.caller.HasToken() {
			topics[1] = topic{kind: kindPolicy}
		}
		for kind, name := range result.Scope.Selectors {
			topics = append(topics, topic{kind: kind, name: name})
		}
		for tenant, path := range result.Secrets() {
			topics = append(topics, topic{kindSecret, tenant, path})
		}
		if slices.Equal(topics, s.topics) {
			return result, nil
		}
		s.hub.subscribe(&s.watcher, result.Scope, topics)
	}
}
