package state

import (
	"context"
	"encoding/gob"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/keywell-project/keywell/internal/base/durable"
	"github.com/keywell-project/keywell/internal/core/store"
)

// A checkpoint is two files, so that the large one is written only when
// configuration, a tenant or a token changes.
const (
	rowsFile  = "snapshot"
	stampFile = "snapshot.stamp"

	checkpointInterval = 250 * time.Millisecond
	stampInterval      = 5 * time.Second
)

// stamp says that the rows of one revision still held at a later one, and that
// this was the newest at a time.
type stamp struct {
	Rows, Head store.Head
	At         time.Time
}

type checkpoint struct {
	Stamp stamp
	Rows  rows
}

func (s *State) save(name string, content any) error {
	return durable.Write(filepath.Join(s.CheckpointDir, name), func(w *os.File) error {
		sealed, err := s.Root.SealStream(w, name)
		if err != nil {
			return err
		}
		return errors.Join(gob.NewEncoder(sealed).Encode(content), sealed.Close())
	})
}

func (s *State) open(name string, content any) error {
	file, err := os.Open(filepath.Join(s.CheckpointDir, name))
	if err != nil {
		return err
	}
	defer file.Close()
	plain, err := s.Root.OpenStream(file, name)
	if err != nil {
		return err
	}
	return gob.NewDecoder(plain).Decode(content)
}

// recall makes the checkpoint the snapshot, if there is one. Even with the database
// at hand that matters: it shows whether revisions were taken back meanwhile.
func (s *State) recall() {
	if s.CheckpointDir == "" {
		return
	}
	var saved checkpoint
	var snap *Snapshot
	err := s.open(rowsFile, &saved)
	if err == nil {
		snap, err = saved.Rows.snap(s.Root)
	}
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			s.Logger.Warn("ignoring the snapshot", "error", err)
		}
		return
	}
	if later := (stamp{}); s.open(stampFile, &later) == nil && later.Rows == saved.Stamp.Rows && later.At.After(saved.Stamp.At) {
		saved.Stamp = later
	}
	snap.Head, snap.rowsOf, snap.recalled = saved.Stamp.Head, saved.Stamp.Rows, true
	s.DB.Expect(snap.Head)
	s.snap.Store(snap)
	s.confirmed.Store(&saved.Stamp.At)
}

// remember keeps the checkpoint up to date until ctx ends, and once more then.
func (s *State) remember(ctx context.Context) {
	var saved stamp
	for failing, stopping := false, s.CheckpointDir == ""; !stopping; {
		stopping = ctx.Err() != nil
		began := time.Now()
		// In this order, the snapshot is at least as new as the time says.
		at, snap := *s.confirmed.Load(), s.Snapshot()
		now := stamp{Rows: snap.rowsOf, Head: snap.Head, At: at}
		var err error
		switch {
		case now.Rows != saved.Rows:
			err = s.save(rowsFile, checkpoint{now, snap.rows()})
		case at.Sub(saved.At) >= stampInterval, now != saved && (stopping || s.Outage() != nil):
			err = s.save(stampFile, now)
		default:
			now = saved
		}
		if err == nil {
			saved = now
		} else if !failing {
			s.Logger.Warn("cannot save the snapshot", "error", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
		case <-time.After(max(checkpointInterval, 20*time.Since(began))):
		}
	}
}
