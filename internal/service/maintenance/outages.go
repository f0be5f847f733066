package maintenance

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/keywell-project/keywell/internal/base/durable"
	"github.com/keywell-project/keywell/internal/core/access"
	"github.com/keywell-project/keywell/internal/core/changelog"
	"github.com/keywell-project/keywell/internal/core/state"
)

// Outages tells of the node's turning read-only and recovering. The log and the
// audit journal hear at once. The change log cannot, so its events wait in a
// file until the database is back.
type Outages struct {
	committer *access.Committer
	log       *slog.Logger
	file      string

	mu      sync.Mutex
	waiting []changelog.Event
}

// NewOutages reports the outages from now on, and one that the node has started in. Its events wait in file.
func NewOutages(committer *access.Committer, log *slog.Logger, file string) *Outages {
	o := &Outages{committer: committer, log: log, file: file}
	text, err := os.ReadFile(file)
	if err == nil {
		err = json.Unmarshal(text, &o.waiting)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		log.Warn("the events of an earlier outage are lost", "error", err)
	}
	stoppedInOutage := len(o.waiting) > 0 && o.waiting[len(o.waiting)-1].Type == changelog.NodeReadOnly
	if outage := committer.State.Outage(); outage != nil || stoppedInOutage {
		o.note(outage)
	}
	committer.State.Listen(state.Listener{Outage: o.note})
	return o
}

func (o *Outages) note(outage *state.Outage) {
	event := changelog.Event{Type: changelog.NodeRecovered, Resource: o.committer.Node(), At: o.committer.Now().UTC()}
	if outage == nil {
		o.log.Warn("the database is back, and this node takes writes again")
	} else {
		event.Type = changelog.NodeReadOnly
		o.log.Error("the database is away, so this node is read-only", "error", outage.Cause)
	}
	_, err := access.Do(o.committer.Self(), string(event.Type), event.Resource, func(*access.Action) (struct{}, error) {
		return struct{}{}, nil
	})
	if err := errors.Join(err, o.change(func() { o.waiting = append(o.waiting, event) })); err != nil {
		o.log.Error("cannot record the change of mode", "error", err)
	}
}

// change edits the waiting events, and keeps the file equal to them.
func (o *Outages) change(edit func()) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	edit()
	if len(o.waiting) == 0 {
		return os.Remove(o.file)
	}
	text, err := json.Marshal(o.waiting)
	if err != nil {
		return err
	}
	return durable.WriteFile(o.file, text)
}

// Run moves the waiting events to the change log, at least once.
func (o *Outages) Run(ctx context.Context) {
	for {
		changed := o.committer.State.Changed()
		o.mu.Lock()
		events := o.waiting
		o.mu.Unlock()
		if len(events) > 0 && o.committer.State.Outage() == nil && o.announce(ctx, events) == nil {
			if err := o.change(func() { o.waiting = o.waiting[len(events):] }); err != nil {
				o.log.Warn("the events of an outage may be repeated", "error", err)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-changed:
		case <-time.After(time.Second):
		}
	}
}

func (o *Outages) announce(ctx context.Context, events []changelog.Event) error {
	return o.committer.Work(ctx, func(_ context.Context, ch *access.Change) error {
		for _, event := range events {
			ch.Announce(event)
		}
		return nil
	})
}
