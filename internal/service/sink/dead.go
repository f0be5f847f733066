package sink

import (
	"context"
	"fmt"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
)

// lastPlace stands for the Place 0 of a revision's last event, so that dead
// letters sort in the order of the log.
const lastPlace = 1 << 30

func letterOf(sink string, cursor changelog.Cursor) store.DeadLetter {
	if cursor.Place == 0 {
		cursor.Place = lastPlace
	}
	return store.DeadLetter{Sink: sink, Revision: cursor.Revision, Place: cursor.Place}
}

func letterPlace(d store.DeadLetter) seal.Place { return seal.At("dead letter", d.Revision, d.Sink) }

func (s *Service) openLetter(d store.DeadLetter) (event api.Event, err error) {
	plain, err := s.committer.State.Snapshot().SharedKey.Open(d.Sealed, letterPlace(d))
	if err == nil {
		err = json.Unmarshal(plain, &event)
	}
	return event, err
}

// deadLetter gives a delivery up, with the last failure as the reason. If the cursor
// is not saved past it, the next try only rewrites the letter.
func (d *dispatcher) deadLetter(ctx context.Context, item delivery) error {
	letter := letterOf(d.Name, item.cursor)
	letter.Reason, letter.Sealed = d.row.Error, d.committer.State.Snapshot().SharedKey.Seal(item.Body, letterPlace(letter))
	d.log.Warn("an event has become a dead letter", "sink", d.Name, "event", item.ID, "reason", letter.Reason)
	return d.save(ctx, func(tx *store.Tx) { tx.SaveDeadLetter(letter) })
}

// replayDead sends the dead letters that were marked for it.
func (d *dispatcher) replayDead(ctx context.Context) error {
	for {
		letters, err := d.committer.DB.DeadLetters(ctx, store.DeadLetter{Sink: d.Name}, true, batchSize)
		if err != nil || len(letters) == 0 {
			return err
		}
		deliveries := make([]delivery, len(letters))
		for i, letter := range letters {
			event, err := d.openLetter(letter)
			if err == nil {
				deliveries[i], err = d.pack(event, changelog.Cursor{Head: store.Head{Revision: letter.Revision}, Place: letter.Place})
			}
			if err != nil {
				return err
			}
		}
		var taken []delivery
		if err := d.deliver(ctx, deliveries, func(item delivery) { taken = append(taken, item) }); err != nil {
			return err
		}
		err = d.save(ctx, func(tx *store.Tx) {
			for _, item := range taken {
				tx.DeleteDeadLetter(letterOf(d.Name, item.cursor))
			}
		})
		if err != nil {
			return err
		}
	}
}

const letterCursor = "%d.%d"

// DeadLetters returns a page of the events that a sink gave up on.
func (s *Service) DeadLetters(ctx context.Context, c *access.Caller, name, after string, limit int) (api.DeadLetterList, error) {
	return access.Do(c, "sink.dead", name, func(*access.Action) (list api.DeadLetterList, err error) {
		if err := c.NeedEverything("read dead letters, which are events of every kind"); err != nil {
			return list, err
		}
		if limit, err = syntax.PageSize(limit); err != nil {
			return list, err
		}
		from := store.DeadLetter{Sink: name}
		if _, err := fmt.Sscanf(after, letterCursor, &from.Revision, &from.Place); err != nil && after != "" {
			return list, api.Errorf(api.CodeMalformed, "after must be the next of an earlier page")
		}
		if _, err := find(ctx, s.committer.DB.Reader, name); err != nil {
			return list, err
		}
		letters, err := s.committer.DB.DeadLetters(ctx, from, false, limit+1)
		if len(letters) > limit {
			letters, list.Next = letters[:limit], fmt.Sprintf(letterCursor, letters[limit-1].Revision, letters[limit-1].Place)
		}
		list.DeadLetters = []api.DeadLetter{}
		for _, letter := range letters {
			event, err := s.openLetter(letter)
			if err != nil {
				return list, err
			}
			list.DeadLetters = append(list.DeadLetters, api.DeadLetter{Event: event, Reason: letter.Reason, FailedAt: letter.CreatedAt})
		}
		return list, err
	})
}
