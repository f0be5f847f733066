package state

import (
	"context"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/store"
)

// eventBatch is how many revisions one call of Events reads.
const eventBatch = 256

func otherHistory(snap *Snapshot) error {
	return api.Errorf(api.CodeGone, "this place is in a history that a restore or a failover has ended: "+
		"read the present state again, and go on after revision %d", snap.Revision)
}

func (s *State) trimmed(ctx context.Context) error {
	oldest, err := s.DB.OldestChange(ctx)
	if err != nil {
		return err
	}
	return api.Errorf(api.CodeGone, "the change log has been trimmed: it can be read after revision %d or a later one", oldest-1)
}

// CursorAt returns the cursor of a place in the present history.
func (s *State) CursorAt(ctx context.Context, revision int64, place int) (changelog.Cursor, error) {
	snap, err := s.reach(ctx, store.Head{History: s.Snapshot().History, Revision: revision})
	if err != nil {
		return changelog.Cursor{}, err
	}
	cursor := changelog.Cursor{Head: snap.Head, Place: place}
	if revision == snap.Revision {
		return cursor, nil
	}
	next, err := s.DB.Changes(ctx, revision, 1)
	switch {
	case err != nil:
		return changelog.Cursor{}, err
	case len(next) == 0 || next[0].Revision != revision+1:
		return changelog.Cursor{}, s.trimmed(ctx)
	}
	cursor.Revision, cursor.Nonce = revision, next[0].PreviousNonce
	return cursor, nil
}

// reach returns a snapshot that is no older than a revision which another node
// may have seen first.
func (s *State) reach(ctx context.Context, head store.Head) (snap *Snapshot, err error) {
	behind := func() bool { return head.History != snap.History || head.Revision > snap.Revision }
	snap = s.Snapshot()
	if behind() {
		if snap, err = s.Sync(ctx); err != nil {
			return nil, err
		}
	}
	if behind() {
		return nil, otherHistory(snap)
	}
	return snap, nil
}

// Knows reports whether a revision that a client saw belongs to this node's
// past, as far as can be told.
func (s *State) Knows(ctx context.Context, head store.Head) (bool, error) {
	snap, err := s.reach(ctx, head)
	switch {
	case api.CodeOf(err) == api.CodeGone:
		return false, nil
	case err != nil || head.Revision == snap.Revision:
		return err == nil && head == snap.Head, err
	case s.Outage() != nil:
		return true, nil
	}
	lineage, err := s.DB.Lineage(ctx, head)
	return lineage != store.Foreign, err
}

// Events returns the next events after a cursor, and none once it has reached
// the snapshot. If it cannot go on without a gap, it fails with [api.CodeGone].
func (s *State) Events(ctx context.Context, after changelog.Cursor) ([]changelog.Placed, error) {
	snap, err := s.reach(ctx, after.Head)
	if err != nil || after == (changelog.Cursor{Head: snap.Head}) {
		return nil, err
	}
	from := after.Revision - int64(min(after.Place, 1))
	if from == snap.Revision {
		return nil, otherHistory(snap)
	}
	// Never past the snapshot: whoever hears of a change can then read it here.
	entries, err := changelog.Read(ctx, s.DB.Reader, snap.SharedKey, from, int(min(eventBatch, snap.Revision-from)))
	switch {
	case err != nil:
		return nil, err
	case len(entries) == 0:
		return nil, otherHistory(snap)
	case entries[0].Revision != from+1:
		return nil, s.trimmed(ctx)
	case after.Place == 0 && entries[0].PreviousNonce != after.Nonce, after.Place > 0 && entries[0].Nonce != after.Nonce:
		return nil, otherHistory(snap)
	case after.Place >= len(entries[0].Events):
		return nil, api.Errorf(api.CodeMalformed, "the cursor is not the id of an event")
	}
	var events []changelog.Placed
	for i := range entries {
		events = append(events, entries[i].Placed(snap.History)...)
	}
	return events[after.Place:], nil
}
