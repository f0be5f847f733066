package config

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/service/secret"
)

// errStale says that something which a rehearsal rested on has changed.
var errStale = api.Errorf(api.CodeConflict, "rules or bundles keep changing while the write is checked: try again")

const maxRehearsals = 10

// whileStale calls try again, a few times, for as long as it fails with errStale.
func whileStale[T any](try func() (T, error)) (result T, err error) {
	for range maxRehearsals {
		if result, err = try(); !errors.Is(err, errStale) {
			break
		}
	}
	return result, err
}

// needUnchanged fails with errStale if a bundle that matters has changed since a
// snapshot, among those of a tenant or with "" of all.
func needUnchanged(ctx context.Context, ch *access.Change, snap *state.Snapshot, tenant string, matters func(*state.Bundle) bool) error {
	changed, err := ch.PastBundles(ctx, tenant, snap.Revision)
	for _, one := range changed {
		current, err := ch.Bundle(ctx, one.Scope)
		if err != nil {
			return err
		}
		if scope, _ := syntax.ParseScope(one.Scope); current != nil && matters(&state.Bundle{BundleVersion: *current, Scope: scope}) {
			return errStale
		}
	}
	return err
}

// commit checks edits and, unless it is a dry run, makes them in one revision
// with puts. The puts are staged only once the edits have passed.
func (s *Service) commit(
	ctx context.Context, c *access.Caller, a *access.Action, edits []*edit, puts puts, dryRun bool,
) (written api.ChangeSetWritten, err error) {
	if dryRun {
		return s.dryRun(ctx, c, a, edits, puts)
	}
	if err := a.Recall(ctx); err != nil {
		return written, err
	}
	defer func() {
		if err != nil {
			puts.abandon(ctx)
		}
	}()
	for try := range maxRehearsals {
		var write secret.Write
		if write, err = s.prepareWrite(ctx, c, a, edits, a.Reason, &written.Bundles); err == nil && try == 0 {
			err = puts.stage(ctx, a)
		}
		if err != nil {
			return written, err
		}
		_, err = a.Commit(ctx, func(ctx context.Context, ch *access.Change) (err error) {
			if written.Secrets, err = puts.apply(ctx, a, ch); err != nil {
				return err
			}
			if err := write(ctx, ch); err != nil {
				return err
			}
			written.Revision = ch.Outcome()
			for i := range written.Bundles {
				written.Bundles[i].Revision = written.Revision
			}
			return ch.Remember(written)
		})
		if !errors.Is(err, errStale) {
			break
		}
	}
	return written, err
}

func (s *Service) dryRun(
	ctx context.Context, c *access.Caller, a *access.Action, edits []*edit, puts puts,
) (written api.ChangeSetWritten, err error) {
	if written.Secrets, err = puts.rehearse(ctx, a); err != nil {
		return written, err
	}
	r, err := s.rehearse(ctx, c, a, edits)
	if err == nil {
		err = r.refusal(a)
	}
	if err != nil {
		return written, err
	}
	written.Revision, written.Bundles = r.snap.Revision, make([]api.BundleWritten, len(r.plans))
	for i, p := range r.plans {
		written.Bundles[i] = r.describe(p, p.standing())
		written.Bundles[i].Revision = written.Revision
	}
	written.Impact, err = r.impact(ctx, c)
	return written, err
}

// prepareWrite rehearses edits, and returns the write that makes them and fills
// in written. That fails with errStale where the rehearsal no longer holds.
//
// Rules run here and not in the write, which every other write waits for.
func (s *Service) prepareWrite(
	ctx context.Context, c *access.Caller, a *access.Action, edits []*edit, reason string, written *[]api.BundleWritten,
) (secret.Write, error) {
	r, err := s.rehearse(ctx, c, a, edits)
	if err != nil {
		return nil, err
	}
	for _, p := range r.plans {
		broken := len(p.errors())
		s.errors.Add(int64(broken))
		s.warnings.Add(int64(len(p.violations) - broken))
	}
	if err := r.refusal(a); err != nil {
		r.announceRefusal(ctx, a)
		return nil, err
	}
	*written = make([]api.BundleWritten, len(edits))
	return func(ctx context.Context, ch *access.Change) (err error) {
		if err := r.stillHolds(ctx, ch); err != nil {
			return err
		}
		for i, rehearsed := range r.plans {
			if (*written)[i], err = r.perform(ctx, c, ch, rehearsed, reason); errors.Is(err, errStale) {
				return err
			} else if err != nil {
				return rehearsed.blame(a, err)
			}
		}
		return nil
	}, nil
}

// stillHolds checks that the rules and editions are those that were rehearsed
// with, and the bundles too if the write counts on another for a required key.
func (r *rehearsal) stillHolds(ctx context.Context, ch *access.Change) error {
	for tenant := range r.byTenant {
		changed, err := ch.GuardsChanged(ctx, tenant, r.snap.Revision)
		if err == nil && !changed && r.takesRequired {
			changed, err = ch.BundlesChanged(ctx, tenant, r.snap.Revision)
		}
		if err != nil || changed {
			return cmp.Or[error](err, errStale)
		}
	}
	return nil
}

// perform plans an edit again, on the version that the database has. Writers of
// one bundle thus need not take turns, so long as each change was judged.
func (r *rehearsal) perform(
	ctx context.Context, c *access.Caller, ch *access.Change, rehearsed *plan, reason string,
) (api.BundleWritten, error) {
	current, err := ch.Bundle(ctx, rehearsed.id)
	if err != nil {
		return api.BundleWritten{}, err
	}
	p, err := r.plan(c, rehearsed.edit, current, ch.Revision, ch.Now)
	if err != nil {
		return api.BundleWritten{}, err
	}
	for _, change := range p.changes {
		needsJudging := r.guarded || p.retypes(change) || change.After != nil && change.After.SchemaRef != ""
		if judged := rehearsed.change(change.Key); needsJudging && (judged == nil || !sameValue(judged.After, change.After) ||
			p.retypes(*judged) != p.retypes(change)) {
			return api.BundleWritten{}, errStale
		}
	}
	if err := r.needReview(p); err != nil {
		return api.BundleWritten{}, err
	}
	written, err := r.store(ctx, ch, p, reason)
	return r.describe(rehearsed, written), err
}

// describe completes a reply with what the rehearsal found.
func (r *rehearsal) describe(p *plan, written api.BundleWritten) api.BundleWritten {
	written.Changes = newMasker(r.snap, p.scope).maskChanges(written.Changes)
	written.Violations = slices.Concat(p.violations, p.conflicts)
	return written
}
