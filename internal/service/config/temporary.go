package config

import (
	"context"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/jobs"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/service/bundle"
)

// timerItemExpiry is due when a bundle's next temporary item ends. Its subject is
// the scope. The end is a version like any other, so the past stays exact.
const timerItemExpiry = "item-expiry"

func (p *plan) setExpiryTimer(ch *access.Change) {
	if due := p.after.NextExpiry(); !due.IsZero() {
		ch.SaveTimer(store.Timer{Timer: api.Timer{Kind: timerItemExpiry, Subject: p.ID, DueAt: due, Tenant: p.Scope.Tenant}})
	} else if !p.before.NextExpiry().IsZero() {
		ch.DeleteTimer(timerItemExpiry, p.ID)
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
	e := &edit{Target: bundle.Target{ID: id, Scope: scope, Key: ch.SharedKey}, action: action, event: event}
	if err == nil && scope.Tenant != "" {
		e.Key, err = ch.TenantKey(ctx, scope.Tenant)
	}
	return e, err
}

// expire asks no rule and no reviewer: the end was agreed with the beginning.
func (s *Service) expire(ctx context.Context, ch *access.Change, id string) error {
	e, err := ownEdit(ctx, ch, id, "config.expire", changelog.ConfigExpired)
	if err != nil {
		return err
	}
	e.next = func(present bundle.Items) bundle.Items { return present.Unexpired(ch.Now) }
	current, err := ch.Bundle(ctx, id)
	ch.DeleteTimer(timerItemExpiry, id)
	if err != nil || current == nil || e.Key == nil {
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
