package config

import (
	"context"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/jobs"
	"github.com/keywell-project/keywell/internal/core/store"
)

// timerItemExpiry is due when a bundle's next temporary item ends. Its subject is
// the scope. The end is a version like any other, so the past stays exact.
const timerItemExpiry = "item-expiry"

func checkTTL(it *api.Item) error {
	it.RevertsTo, it.ExpiresAt = nil, it.ExpiresAt.UTC().Truncate(time.Microsecond)
	if it.TTL == "" {
		return nil
	}
	if ttl, err := time.ParseDuration(it.TTL); err != nil || ttl < time.Second {
		return api.Errorf(api.CodeInvalid, "ttl must be a duration of 1s or more, such as 90s or 2h")
	}
	if !it.ExpiresAt.IsZero() {
		return api.Errorf(api.CodeInvalid, "give ttl or expiresAt, not both")
	}
	return nil
}

// start has a temporary item remember the permanent one that it replaces, and
// outside a draft begins its time.
func (it *item) start(old *item, now time.Time, draft bool) {
	if it.TTL == "" && it.ExpiresAt.IsZero() {
		return
	}
	if ttl, _ := time.ParseDuration(it.TTL); ttl > 0 && !draft {
		it.TTL, it.ExpiresAt = "", now.Add(ttl).UTC().Truncate(time.Microsecond)
	}
	switch {
	case old == nil || it.RevertsTo != nil:
	case old.ExpiresAt.IsZero():
		it.RevertsTo = &old.Item
	default:
		it.RevertsTo = old.RevertsTo
	}
}

// unexpired returns the items as they are once those that are over have ended.
func (list items) unexpired(now time.Time) items {
	var next items
	for _, it := range list {
		if it.ExpiresAt.IsZero() || it.ExpiresAt.After(now) {
			next = append(next, it)
		} else if it.RevertsTo != nil {
			next = append(next, item{Item: *it.RevertsTo})
		}
	}
	return next
}

// nextExpiry returns the zero time if no item is temporary.
func (list items) nextExpiry() (next time.Time) {
	for _, it := range list {
		if !it.ExpiresAt.IsZero() && (next.IsZero() || it.ExpiresAt.Before(next)) {
			next = it.ExpiresAt
		}
	}
	return next
}

func (p *plan) setExpiryTimer(ch *access.Change) {
	if due := p.after.nextExpiry(); !due.IsZero() {
		ch.SaveTimer(store.Timer{Timer: api.Timer{Kind: timerItemExpiry, Subject: p.id, DueAt: due, Tenant: p.scope.Tenant}})
	} else if !p.before.nextExpiry().IsZero() {
		ch.DeleteTimer(timerItemExpiry, p.id)
	}
}

// Job returns the task that ends temporary items.
func (s *Service) Job() jobs.Job {
	return jobs.Job{Kind: timerItemExpiry, Batch: 100, Run: func(ctx context.Context, due []store.Timer, failed func(store.Timer, error)) {
		for _, t := range due {
			if err := s.committer.Work(ctx, func(ctx context.Context, ch *access.Change) error {
				return s.expire(ctx, ch, t.Subject)
			}); err != nil {
				failed(t, err)
			}
		}
	}}
}

// ownEdit begins an edit that the server makes within a write. Its key is nil if the
// tenant has been deleted.
func ownEdit(ctx context.Context, ch *access.Change, id, action string, event changelog.Type) (*edit, error) {
	scope, err := syntax.ParseScope(id)
	e := &edit{bundle: bundle{id: id, scope: scope, key: ch.SharedKey}, action: action, event: event}
	if err == nil && scope.Tenant != "" {
		e.key, err = ch.TenantKey(ctx, scope.Tenant)
	}
	return e, err
}

// expire asks no rule and no reviewer: the end was agreed with the beginning.
func (s *Service) expire(ctx context.Context, ch *access.Change, id string) error {
	e, err := ownEdit(ctx, ch, id, "config.expire", changelog.ConfigExpired)
	if err != nil {
		return err
	}
	e.next = func(present items) items { return present.unexpired(ch.Now) }
	current, err := ch.Bundle(ctx, id)
	ch.DeleteTimer(timerItemExpiry, id)
	if err != nil || current == nil || e.key == nil {
		return err
	}
	p, err := s.plan(s.committer.Self(), e, current, ch.Revision, ch.Now)
	if err != nil {
		return err
	}
	p.setExpiryTimer(ch)
	_, err = s.store(ctx, ch, p, "a temporary value has expired")
	return err
}
