package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/keywell-project/keywell/internal/external/blob"
)

// A scheduled backup is named for its time, so the blob store is all the state there is.
const (
	namePrefix = "keywell-"
	nameLayout = namePrefix + "20060102T150405.000Z.backup"
)

// Schedule is the backups that the cluster makes by itself, if To is set.
type Schedule struct {
	// To is a directory, or a URL such as s3://bucket?prefix=keywell/.
	To string `yaml:"to"`
	// Every is 24h unless set, and Keep 7.
	Every time.Duration `yaml:"every"`
	Keep  int           `yaml:"keep"`
}

// Check refuses a schedule that could never work.
func (s Schedule) Check() error {
	switch {
	case s.Every < 0 || s.Keep < 0:
		return errors.New("backups: every and keep must not be negative")
	case s.To == "" && s != Schedule{}:
		return errors.New("backups: to is required")
	case !blob.Supported(s.To):
		return errors.New("backups: to must be a directory, or a URL that starts with s3:// or azblob://")
	}
	return nil
}

// Run keeps a schedule whenever this node has its lease, until ctx ends. It
// tells made of the newest backup's time.
func (s *Service) Run(ctx context.Context, schedule Schedule, log *slog.Logger, made func(time.Time)) {
	schedule.Every, schedule.Keep = cmp.Or(schedule.Every, 24*time.Hour), cmp.Or(schedule.Keep, 7)
	s.committer.Lease("backups").Run(ctx, func(ctx context.Context) {
		for ctx.Err() == nil {
			wait := min(schedule.Every, 5*time.Minute)
			if newest, err := s.keep(ctx, schedule, log); err == nil {
				made(newest)
				wait = min(newest.Add(schedule.Every).Sub(s.committer.Now()), schedule.Every)
			} else if ctx.Err() == nil {
				log.Error("a scheduled backup failed", "error", err, "nextTry", wait)
			}
			select {
			case <-ctx.Done():
			case <-time.After(wait):
			}
		}
	})
}

// keep makes a backup if one is due, and returns the time of the newest. It
// removes old ones only after the new one has been read back.
func (s *Service) keep(ctx context.Context, schedule Schedule, log *slog.Logger) (newest time.Time, err error) {
	blobs, err := blob.Open(ctx, schedule.To)
	if err != nil {
		return newest, err
	}
	names, err := blobs.List(ctx, namePrefix)
	if err != nil {
		return newest, err
	}
	var ours []string
	for _, name := range names {
		if at, err := time.Parse(nameLayout, name); err == nil {
			ours, newest = append(ours, name), at
		}
	}
	now := s.committer.Now().UTC()
	// A name from the future, by a wrong clock, must not stop the backups.
	if now.Sub(newest).Abs() < schedule.Every {
		return newest, nil
	}
	name := now.Format(nameLayout)
	blobs.DeleteDrafts(namePrefix)
	if err := blobs.Put(ctx, name, func(w io.Writer) error { return s.Create(ctx, s.committer.Self(), w) }); err != nil {
		return newest, err
	}
	if err := readBack(ctx, blobs, name); err != nil {
		return newest, errors.Join(fmt.Errorf("reading %s back: %w", name, err), blobs.Delete(ctx, name))
	}
	log.Info("made a backup", "name", name)
	for _, old := range ours[:max(0, len(ours)+1-schedule.Keep)] {
		err = errors.Join(err, blobs.Delete(ctx, old))
	}
	return now, err
}

func readBack(ctx context.Context, blobs blob.Store, name string) error {
	content, size, err := blobs.Get(ctx, name)
	if err != nil {
		return err
	}
	defer content.Close()
	return CheckSum(content, size)
}
