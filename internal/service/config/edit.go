package config

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/state"
	"github.com/keywell-project/keywell/internal/core/store"
)

// Options are what every write of a bundle can say besides its content.
type Options struct {
	// IfMatch holds the ETags of the versions that the writer expects, or "*".
	IfMatch []string
	// DryRun checks the write and reports what it would do, but stores nothing.
	DryRun bool
	// Force changes the types of keys.
	Force bool
}

// auditedAs returns the name under which an action is audited.
func (o Options) auditedAs(action string) string {
	if o.DryRun {
		return "config.dryrun"
	}
	return action
}

// edit is a write of one bundle that is valid and allowed as far as that can
// be told without the bundle's present content.
type edit struct {
	bundle
	Options
	action string
	event  changelog.Type
	// part names the edit in a refusal, where a request has several.
	part string
	// named are the keys that the request gave. A refusal may name no other.
	named map[string]bool
	// whole says that the bundle is to exist afterwards, even without items, and
	// deletes that it is not.
	whole, deletes bool
	ifAbsent       bool
	draft          bool
	// publishes is the draft that the items come from, if any.
	publishes *store.BundleVersion
	// rollout, if set, has the version staged and not published.
	rollout *api.RolloutPlan
	// upkeep says that the edit keeps the bundle's meaning, and so needs no review.
	upkeep bool
	// next returns the new items, in a slice that the caller may modify.
	next func(present items) items
}

// blame makes an action's record, and its error, about this edit.
func (e *edit) blame(a *access.Action, err error) error {
	a.Resource, a.Tenant = e.id, e.scope.Tenant
	return inPart(e.part, err)
}

// inPart says which part of a request a refusal is about. Other errors, such as
// the database's, pass as they are.
func inPart(part string, err error) error {
	refusal, ok := errors.AsType[*api.Error](err)
	if !ok || part == "" || refusal.Code == api.CodeUnavailable {
		return err
	}
	located := *refusal
	located.Message = part + ": " + refusal.Message
	return &located
}

// plan is an edit of one particular version.
type plan struct {
	*edit
	current       *store.BundleVersion // nil if there has never been one
	before, after items
	changes       []api.Change
	// violations and conflicts are known only to a rehearsal.
	violations, conflicts []api.Violation
	// refused says that one of the violations is an error.
	refused bool
}

func (p *plan) exists() bool { return p.current != nil && !p.current.Deleted }

// idle reports whether the plan makes no version.
func (p *plan) idle() bool {
	return len(p.changes) == 0 && !p.deletes && (!p.whole || p.exists()) && p.publishes == nil
}

// change returns the plan's change of a key, or nil.
func (p *plan) change(key string) *api.Change {
	i, found := slices.BinarySearchFunc(p.changes, key, func(c api.Change, key string) int { return strings.Compare(c.Key, key) })
	if !found {
		return nil
	}
	return &p.changes[i]
}

// layer returns the bundle as the plan leaves it.
func (p *plan) layer() *layer {
	version := p.standing().Version + 1
	if p.publishes != nil {
		version = p.publishes.Version
	}
	return &layer{p.id, p.scope, version, p.after}
}

// standing describes the version that the plan starts from.
func (p *plan) standing() api.BundleWritten {
	written := api.BundleWritten{BundleID: p.id, Changes: p.changes}
	if p.current != nil {
		written.Version, written.ETag = p.current.Version, p.current.ETag
	}
	return written
}

// plan works out what an edit would do to a version, in a revision at a time.
func (s *Service) plan(c *access.Caller, e *edit, current *store.BundleVersion, revision int64, now time.Time) (_ *plan, err error) {
	p := &plan{edit: e, current: current}
	if err := p.checkPrecondition(); err != nil {
		return nil, err
	}
	if p.before, err = s.open(e.key, current); err != nil {
		return nil, err
	}
	p.after = e.next(p.before)
	if len(p.after) > syntax.MaxItems {
		return nil, tooManyItems()
	}
	for i := range p.after {
		it, old := &p.after[i], p.before.find(p.after[i].Key)
		if e.event != changelog.ConfigRolledBack {
			it.start(old, now, e.draft || e.rollout != nil)
		}
		it.Changed = revision
		if old != nil && same(old.Item, it.Item) {
			it.Changed = old.Changed
		}
	}
	p.changes = diff(p.before, p.after)
	return p, e.mayChange(c, s.secrets, p.changes)
}

func (p *plan) checkPrecondition() error {
	conflict := func(format string, args ...any) error {
		refusal := api.Errorf(api.CodeConflict, format, args...)
		refusal.CurrentVersion = new(0)
		if p.exists() {
			*refusal.CurrentVersion = p.current.Version
		}
		return refusal
	}
	switch version := p.standing().Version; {
	case p.publishes != nil && p.publishes.Base != version:
		return conflict("the draft %d of %s was written on version %d, and the bundle is now at version %d: write the draft again",
			p.publishes.Version, p.id, p.publishes.Base, version)
	case !p.exists() && p.deletes:
		return absent(p.id, p.current)
	case p.exists() && p.ifAbsent:
		return conflict("the bundle %s exists already, at version %d: read it again", p.id, version)
	case slices.Contains(p.IfMatch, "*"), p.current != nil && slices.Contains(p.IfMatch, p.current.ETag),
		p.publishes != nil && slices.Contains(p.IfMatch, p.publishes.ETag):
		return nil
	case len(p.IfMatch) > 0 && p.exists():
		return conflict("the bundle %s has changed and is now at version %d: read it again", p.id, version)
	case len(p.IfMatch) > 0:
		return conflict("If-Match names a version, but there is no bundle %s", p.id)
	case p.exists() && !p.DryRun && (p.event == changelog.ConfigChanged || p.event == changelog.ConfigDeleted):
		return api.Errorf(api.CodeIfMatchRequired, "the bundle %s exists, so the write needs If-Match with its ETag, or *", p.id)
	}
	return nil
}

// absent explains a version that is nil or records a deletion.
func absent(id string, v *store.BundleVersion) error {
	switch {
	case v == nil:
		return api.Errorf(api.CodeNotFound, "there is no bundle %s", id)
	case v.PublishedAt.IsZero():
		return api.Errorf(api.CodeDeleted, "version %d of the bundle %s is a draft of its deletion", v.Version, id)
	}
	return api.Errorf(api.CodeDeleted, "the bundle %s was deleted in version %d: roll back to an earlier one to restore it", id, v.Version)
}

// store makes a plan part of a change. The plan must be of that change.
func (s *Service) store(ctx context.Context, ch *access.Change, p *plan, reason string) (written api.BundleWritten, err error) {
	written = p.standing()
	if p.idle() {
		// Whoever asks for the served items during a rollout must not think that this has ended it.
		if !p.draft && !p.upkeep && p.publishes == nil && p.event != changelog.ConfigExpired {
			err = needNoRollout(ctx, ch, p.bundle)
		}
		return written, err
	}
	if i := slices.IndexFunc(p.before, func(it item) bool { return !it.ExpiresAt.IsZero() }); i >= 0 && p.rollout != nil {
		return written, api.Errorf(api.CodeConflict,
			"the key %s is temporary, and could not expire during a rollout: wait for that, or give it a lasting value first",
			p.before[i].Key)
	}
	v := store.WholeBundleVersion{}
	if v.BundleVersion, err = p.nextVersion(ctx, ch, reason); err != nil {
		return written, err
	}
	// The ETag is random because a restore gives version numbers out again.
	v.Revision, v.ETag, v.State = ch.Revision, strings.ToLower(rand.Text()[:20]), api.BundleDraft
	keys := make([]string, len(p.changes))
	for i, change := range p.changes {
		keys[i] = change.Key
	}
	event := changelog.Event{Type: changelog.ConfigDrafted, Tenant: p.scope.Tenant, Resource: p.id, Version: v.Version, Keys: keys}
	action := actionDraft
	if p.rollout != nil {
		v.State, action = api.BundleStaged, "config.stage"
	} else if !p.draft {
		v.State, v.PublishedAt, v.PublishedBy, event.Type, action = api.BundlePublished, ch.Now, ch.Actor, p.event, p.action
		p.setExpiryTimer(ch)
	}
	v.KeyIndex = newMarker(s.committer.State.Snapshot()).outline(p.after)
	if v.Sealed, err = sealPart(p.key, partItems, v.BundleVersion.BundleVersion, p.after); err != nil {
		return written, err
	}
	if v.SealedKeys, err = sealPart(p.key, partChangedKeys, v.BundleVersion.BundleVersion, keys); err != nil {
		return written, err
	}
	ch.SaveBundleVersion(p.scope.Tenant, v)
	ch.AddContent(action, event, p.before.content(p.exists()), p.after.content(!p.deletes))
	written.Version, written.ETag, written.State = v.Version, v.ETag, v.State
	if p.rollout != nil {
		err = ch.StartRollout(&state.Rollout{Keys: keys, Rollout: api.Rollout{
			RolloutTarget: api.RolloutTarget{Scope: p.id}, Tenant: p.scope.Tenant, Version: v.Version, RolloutPlan: *p.rollout,
		}})
	}
	return written, err
}

// nextVersion returns the version that a plan makes, if there is room for it.
func (p *plan) nextVersion(ctx context.Context, ch *access.Change, reason string) (v store.BundleVersion, err error) {
	if p.publishes != nil && p.publishes.State == api.BundleStaged {
		return *p.publishes, nil
	}
	if !p.draft {
		if err := needNoRollout(ctx, ch, p.bundle); err != nil {
			return v, err
		}
	}
	if p.publishes != nil {
		return *p.publishes, stillDraft(ctx, ch, p.publishes)
	}
	if !p.exists() {
		err = access.NeedRoom(p.scope.Tenant, "bundles", p.quota, func() (int64, error) {
			return ch.CountBundles(ctx, p.scope.Tenant, p.id)
		})
	}
	if err == nil && p.draft {
		err = needRoomForDraft(ctx, ch, p.id)
	}
	if err != nil {
		return v, err
	}
	latest, err := ch.LatestBundleVersion(ctx, p.id)
	return store.BundleVersion{Author: p.author, BundleVersion: api.BundleVersion{
		BundleID: p.id, Version: latest + 1, Base: p.standing().Version, CreatedAt: ch.Now, CreatedBy: ch.Actor, Reason: reason,
		Deleted: p.deletes,
	}}, err
}
