package store

import (
	"context"
	"time"
)

// Sink is how far a sink has got.
type Sink struct {
	Name string
	// Generation rises when someone else than the sink's holder moves it.
	Generation int64
	// Revision and Place are those of the last event that was dealt with. A
	// Place of 0 is all of Revision.
	Revision int64
	Place    int
	// FailingSince and Error are set while deliveries fail.
	FailingSince time.Time
	Error        string
}

func (s *Sink) columns() []any {
	return []any{&s.Name, &s.Generation, &s.Revision, &s.Place, instant{&s.FailingSince}, &s.Error}
}

const selectSinks = `SELECT name, generation, revision, place, failing_since, error FROM sinks`

// Sink returns one sink.
func (r Reader) Sink(ctx context.Context, name string) (*Sink, error) {
	return one(ctx, r, (*Sink).columns, selectSinks+` WHERE name = $1`, name)
}

// AllSinks returns every sink that any node has run, in order of name.
func (r Reader) AllSinks(ctx context.Context) ([]Sink, error) {
	return all(ctx, r, (*Sink).columns, selectSinks+` ORDER BY name`)
}

// SaveSink adds or moves a sink.
func (tx *Tx) SaveSink(s Sink) {
	tx.exec(`INSERT INTO sinks (name, generation, revision, place, failing_since, error) VALUES ($1, $2, $3, $4, $5, $6)
		ON CONFLICT (name) DO UPDATE SET generation = excluded.generation, revision = excluded.revision, place = excluded.place,
			failing_since = excluded.failing_since, error = excluded.error`,
		s.Name, s.Generation, s.Revision, s.Place, micros(s.FailingSince), s.Error)
}

// DeleteSink forgets a sink and its dead letters.
func (tx *Tx) DeleteSink(name string) {
	tx.exec(`DELETE FROM dead_letters WHERE sink = $1`, name)
	tx.exec(`DELETE FROM sinks WHERE name = $1`, name)
}

// DeadLetter is an event that a sink gave up on. It has its own copy of the
// event, so it outlives the change log.
type DeadLetter struct {
	Sink     string
	Revision int64
	Place    int
	// Replay says that it is to be sent again.
	Replay    bool
	Reason    string
	CreatedAt time.Time
	Sealed    []byte
}

// DeadLetters returns, in order, up to limit of a sink's dead letters that
// follow after: all, or only those to be sent again.
func (r Reader) DeadLetters(ctx context.Context, after DeadLetter, onlyReplays bool, limit int) ([]DeadLetter, error) {
	return all(ctx, r, func(d *DeadLetter) []any {
		return []any{&d.Sink, &d.Revision, &d.Place, flag{&d.Replay}, &d.Reason, instant{&d.CreatedAt}, &d.Sealed}
	}, `SELECT sink, revision, place, replay, reason, created_at, sealed FROM dead_letters
		WHERE sink = $1 AND (revision, place) > ($2, $3) AND replay >= $4 ORDER BY revision, place LIMIT $5`,
		after.Sink, after.Revision, after.Place, bit(onlyReplays), limit)
}

// CountDeadLetters returns how many dead letters a sink has.
func (r Reader) CountDeadLetters(ctx context.Context, sink string) (int64, error) {
	return number(ctx, r, `SELECT count(*) FROM dead_letters WHERE sink = $1`, sink)
}

// SaveDeadLetter adds a dead letter, or gives one its newest reason.
func (tx *Tx) SaveDeadLetter(d DeadLetter) {
	tx.exec(`INSERT INTO dead_letters (sink, revision, place, replay, reason, created_at, sealed) VALUES ($1, $2, $3, 0, $4, $5, $6)
		ON CONFLICT (sink, revision, place) DO UPDATE SET replay = 0, reason = excluded.reason, created_at = excluded.created_at`,
		d.Sink, d.Revision, d.Place, d.Reason, micros(tx.Now), d.Sealed)
}

// DeleteDeadLetter removes a dead letter.
func (tx *Tx) DeleteDeadLetter(d DeadLetter) {
	tx.exec(`DELETE FROM dead_letters WHERE sink = $1 AND revision = $2 AND place = $3`, d.Sink, d.Revision, d.Place)
}

// ReplayDeadLetters placeholders all of a sink's dead letters to be sent again.
func (tx *Tx) ReplayDeadLetters(sink string) {
	tx.exec(`UPDATE dead_letters SET replay = 1 WHERE sink = $1`, sink)
}
