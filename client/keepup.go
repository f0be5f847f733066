package client

import (
	"cmp"
	"encoding/json"
	"fmt"
	"time"

	"github.com/keywell-project/keywell/api"
)

// resealInterval is how soon the cache follows a renewed token file, or is
// written again after a failure.
const resealInterval = 15 * time.Second

// keeper turns what the watch knows into the program's snapshot. Only keepUp's
// goroutine uses it.
type keeper struct {
	*Live
	want watched
	// floor is the newest revision seen in want's epoch. No answer may be older.
	floor int64
	// refused is not offered again: its callbacks would only run and be undone.
	refused *Snapshot
	refusal error

	// unchecked says that the caller's rights to secrets may have changed since the
	// last resolve, which no ETag shows. regranted says that the server has said so.
	unchecked, regranted bool
	// sources is the snapshot with references as references, once the watch has told.
	sources map[string]json.RawMessage
	// agreed is the last state of the watch that the snapshot was known to be.
	agreed watched
}

func (l *Live) keepUp(latest <-chan watched, cached bool) {
	k := keeper{Live: l, unchecked: cached}
	var retry backoff
	var again, reseal <-chan time.Time
	if l.cache != nil {
		reseal = time.Tick(resealInterval)
		defer l.saveCache()
	}
	for l.life.Err() == nil {
		select {
		case next := <-latest:
			k.take(next)
			retry = backoff{}
		case <-again:
		case <-reseal:
			l.saveCache()
			continue
		case <-l.life.Done():
			return
		}
		again = nil
		if k.want.revoked != nil {
			k.refused, k.refusal = nil, nil
			l.drop(k.want.revoked)
		} else if settled, err := k.catchUp(); !settled {
			again = retry.wait(err)
		}
	}
}

func (k *keeper) take(next watched) {
	if next.epoch != k.want.epoch {
		// Only the first stream follows on from a resolve with no gap.
		k.floor, k.unchecked = 0, k.unchecked || next.epoch > 1 || next.Revision != k.Snapshot().revision
	}
	k.regranted = k.regranted || next.regrants != k.want.regrants
	k.want = next
}

// catchUp reports whether nothing is left to do until the next event.
func (k *keeper) catchUp() (settled bool, err error) {
	next, err := k.fetch()
	if err == nil {
		k.floor = next.revision
		// A resolve can run ahead of the watch, to a state that is undone before
		// the watch sees it. No event tells of that, so ask until the two agree.
		settled = next.eTag == k.want.ETag
		before := k.refused
		if err = k.offerOnce(next); err != nil && k.takesAway(next, before) {
			k.drop(err)
		}
		k.unchecked, k.regranted = false, false
	}
	k.noteAck(next, err)
	if k.Snapshot().eTag == k.want.ETag {
		k.sources, k.agreed = k.want.Data, k.want
	}
	k.health.update(func(f *facts) { f.change, f.cached, f.revoked = err, f.cached && err != nil, k.Snapshot().err })
	if err == nil {
		k.saveCache()
	}
	return settled, err
}

// noteAck tells how it went with next, which is nil if it could not be fetched.
func (k *keeper) noteAck(next *Snapshot, err error) {
	var refused *api.Ack
	if err != nil && (next != nil || !isOutage(err)) {
		refused = new(cmp.Or(next, &Snapshot{eTag: k.want.ETag, revision: k.want.Revision}).ack(err, k.Snapshot()))
	}
	k.acks.update(func() { k.acks.streams, k.acks.refused = k.want.epoch, refused })
}

// fetch returns a snapshot that is no older than what the watch knows.
func (k *keeper) fetch() (*Snapshot, error) {
	current, revision := k.Snapshot(), max(k.want.Revision, k.floor)
	switch {
	case k.want.ETag == current.eTag && (!k.want.hasReferences() || !k.unchecked && len(current.withheld()) == 0):
		return &Snapshot{values: current.values, eTag: current.eTag, revision: revision}, nil
	case !k.want.hasReferences() && k.want.Revision >= max(current.revision, k.floor):
		return newSnapshot(k.want.Resolved), nil
	case k.agreed.ETag == current.eTag && k.agreed.secretChanges == k.want.secretChanges &&
		k.want.Revision >= max(current.revision, k.floor) &&
		!k.unchecked && len(current.withheld()) == 0:
		// Only plain values have changed, so no secret need be read again.
		next := newSnapshot(k.want.Resolved)
		for key, v := range current.values {
			if v.secret {
				next.values[key] = v
			}
		}
		return next, nil
	}
	// Events carry no secrets. And one that is older than the snapshot has either
	// been overtaken or comes after a restore, which only the server can tell.
	next, err := k.resolve(k.life, revision)
	if err != nil {
		return nil, fmt.Errorf("fetching revision %d: %w", revision, err)
	}
	return next, nil
}

func (k *keeper) offerOnce(next *Snapshot) error {
	if k.refused != nil && len(next.changedSince(k.refused)) == 0 {
		return k.refusal
	}
	k.refused, k.refusal = nil, nil
	if err := k.offer(next); err != nil {
		k.refused, k.refusal = next, fmt.Errorf("revision %d was refused: %w", next.revision, err)
	}
	return k.refusal
}
