package sink

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/span"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/jobs"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/external/publish"
)

const (
	batchSize = 200
	// saveEvery bounds what is sent twice after a node dies.
	saveEvery    = 500 * time.Millisecond
	firstBackoff = 100 * time.Millisecond
	maxBackoff   = 15 * time.Second
	// refusalTries is how often an event that is refused is sent.
	refusalTries = 3
)

var errMoved = errors.New("the sink's cursor was moved")

// dispatcher delivers one sink's events from where its row says, until the lease
// ends, the row is moved or the history changes.
type dispatcher struct {
	*Service
	Sink
	lease  jobs.Lease
	signer jose.Signer // nil unless events are signed

	cursor changelog.Cursor
	// row is what to save, and saved what was saved at savedAt.
	row, saved store.Sink
	savedAt    time.Time
}

// parcel is a message and its place in the log.
type parcel struct {
	publish.Message
	cursor changelog.Cursor
}

func (c *dispatcher) run(ctx context.Context) (err error) {
	if c.row, err = c.register(ctx, c.Name); err != nil {
		return err
	}
	c.saved = c.row
	if c.cursor, err = c.committer.State.CursorAt(ctx, c.row.Revision, c.row.Place); err != nil {
		return err
	}
	if c.Sign {
		if c.signer, err = c.newSigner(); err != nil {
			return err
		}
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = c.save(ctx, nil) // failing that, the next holder repeats a little
	}()
	for err = c.replayDead(ctx); err == nil; {
		err = c.step(ctx)
	}
	return err
}

// step delivers the next events, or waits a little for some.
func (c *dispatcher) step(ctx context.Context) error {
	changed := c.committer.State.Changed()
	events, err := c.committer.State.Events(ctx, c.cursor)
	if err != nil {
		return err
	}
	for batch := range slices.Chunk(events, batchSize) {
		var parcels []parcel
		for _, event := range batch {
			if c.selects(event.Event) {
				p, err := c.pack(event.CloudEvent(), event.Cursor)
				if err != nil {
					return err
				}
				parcels = append(parcels, p)
			}
		}
		if err := c.deliver(ctx, parcels, func(p parcel) { c.cursor = p.cursor }); err != nil {
			return err
		}
		c.cursor = batch[len(batch)-1].Cursor
		if err := c.saveIfDue(ctx); err != nil {
			return err
		}
	}
	if len(events) == 0 {
		select {
		case <-changed:
		case <-time.After(saveEvery):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return c.saveIfDue(ctx)
}

func (c *dispatcher) pack(event api.Event, cursor changelog.Cursor) (p parcel, err error) {
	// Standard Webhooks forbids a dot in an id.
	id := fmt.Sprintf("%s_%d", strings.ReplaceAll(event.ID, ".", "_"), c.row.Generation)
	p = parcel{publish.Message{Event: event, DeliveryID: id}, cursor}
	if p.Body, err = json.Marshal(event); err != nil || c.signer == nil {
		return p, err
	}
	signature, err := c.signer.Sign(p.Body)
	if err == nil {
		p.Signature, err = signature.DetachedCompactSerialize()
	}
	return p, err
}

// deliver returns once each parcel has been taken, or has become a dead letter.
// It calls taken for each one that was.
func (c *dispatcher) deliver(ctx context.Context, parcels []parcel, taken func(parcel)) error {
	messages := make([]publish.Message, len(parcels))
	for i, p := range parcels {
		messages[i] = p.Message
	}
	var failures, refusals int // of the next message
	var firstFailure time.Time
	for next := 0; next < len(parcels); {
		began := time.Now()
		sent, failure := c.sender.Send(ctx, messages[next:])
		for i, m := range messages[next:min(next+sent+1, len(messages))] {
			c.tried(m.TraceParent, span.Part{Name: "sink " + c.Name, Start: began, End: time.Now(), Failed: i == sent})
		}
		for _, p := range parcels[next:][:sent] {
			taken(p)
			next, failures, refusals = next+1, 0, 0
			c.row.FailingSince, c.row.Error = time.Time{}, ""
		}
		if failure == nil || ctx.Err() != nil {
			return ctx.Err()
		}
		failures++
		if failures == 1 {
			firstFailure = time.Now()
		}
		if errors.Is(failure, publish.ErrRefused) {
			refusals++
		}
		c.noteFailure(failure)
		var err error
		if refusals == refusalTries || c.GiveUpAfter > 0 && time.Since(firstFailure) >= c.GiveUpAfter {
			err = c.bury(ctx, parcels[next])
			next, failures, refusals = next+1, 0, 0
		} else {
			err = c.backOff(ctx, failures)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *dispatcher) noteFailure(failure error) {
	if c.row.Error == "" {
		c.row.FailingSince = c.committer.Now().UTC().Truncate(time.Microsecond)
		c.log.Warn("a sink is failing", "sink", c.Name, "error", failure)
	}
	text := strings.ReplaceAll(failure.Error(), "\x00", "")
	c.row.Error = strings.ToValidUTF8(text[:min(len(text), 512)], "?")
}

// backOff waits, and meanwhile shows the failure and looks out for a replay.
func (c *dispatcher) backOff(ctx context.Context, failures int) error {
	wait := min(firstBackoff<<min(failures-1, 10), maxBackoff)
	over := time.After(wait/2 + rand.N(wait/2))
	for {
		if err := c.saveIfDue(ctx); err != nil {
			return err
		}
		select {
		case <-over:
			return nil
		case <-time.After(saveEvery):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (c *dispatcher) saveIfDue(ctx context.Context) error {
	if time.Since(c.savedAt) < saveEvery {
		return nil
	}
	return c.save(ctx, nil)
}

// save stores the cursor together with what also does, if anything. It fails
// if the row is no longer this dispatcher's to move.
func (c *dispatcher) save(ctx context.Context, also func(*store.Tx)) error {
	c.row.Revision, c.row.Place, c.savedAt = c.cursor.Revision, c.cursor.Place, time.Now()
	unmoved := func(ctx context.Context, r store.Reader) error {
		stored, err := r.Sink(ctx, c.Name)
		if err == nil && (stored == nil || stored.Generation != c.row.Generation) {
			return errMoved
		}
		return err
	}
	if c.row == c.saved && also == nil {
		return unmoved(ctx, c.committer.DB.Reader)
	}
	err := c.committer.DB.Write(ctx, func(ctx context.Context, tx *store.Tx) error {
		continues, err := tx.Continues(ctx, c.cursor.Head)
		if err == nil && !continues {
			err = errMoved
		}
		if err := errors.Join(err, c.lease.Check(ctx, tx), unmoved(ctx, tx.Reader)); err != nil {
			return err
		}
		tx.SaveSink(c.row)
		if also != nil {
			also(tx)
		}
		return nil
	})
	if err == nil {
		c.saved = c.row
	}
	return err
}
