package audit

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/store"
)

// searchBack is [Log.search] from the newest record to the oldest.
func (l *Log) searchBack(ctx context.Context, q api.AuditQuery, before position, want int, read blockReader) ([]match, error) {
	if at := time.UnixMicro(before.micros + 1); before.node != "" && (q.Until.IsZero() || at.Before(q.Until)) {
		q.Until = at
	}
	terms := termsOf(q)
	var matches []match
	for summary, err := range l.summariesBefore(ctx, cmp.Or(q.Until, time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC))) {
		if err != nil {
			return nil, err
		}
		if summary.FirstAt.Add(maxBlockSpan).Before(q.Since) {
			break
		}
		if summary.LastAt.Before(q.Since) || !mayHold(summary.Bloom, terms...) {
			continue
		}
		block, err := read(ctx, summary)
		if block != nil {
			err = unpack(block, func(index int, r *row) {
				if at := (position{r.micros, block.Sequence, index, block.Node}); selects(&q, r) &&
					(before.node == "" || at.compare(before) < 0) {
					matches = append(matches, match{at, new(r.record())})
				}
			})
		}
		if err != nil {
			return nil, err
		}
		// With a full page, nothing older than its last record matters.
		slices.SortFunc(matches, func(a, b match) int { return b.compare(a.position) })
		if len(matches) >= want {
			matches, q.Since = matches[:want], matches[want-1].record.Time
		}
	}
	return matches, nil
}

// summariesBefore yields the blocks that begin before a time, latest first.
func (l *Log) summariesBefore(ctx context.Context, until time.Time) iter.Seq2[*store.AuditBlock, error] {
	return func(yield func(*store.AuditBlock, error) bool) {
		for last := (store.AuditBlock{FirstAt: until.Add(time.Microsecond)}); ; {
			page, err := l.DB.EarlierAuditSummaries(ctx, last, summariesPerQuery)
			if err != nil {
				yield(nil, err)
			}
			for i := range page {
				if !yield(&page[i], nil) {
					return
				}
			}
			if len(page) < summariesPerQuery {
				return
			}
			last = page[len(page)-1]
		}
	}
}
