package store

import (
	"cmp"
	"context"
	"runtime"
	"sync"

	"github.com/keywell-project/keywell/internal/base/panics"
)

// maxLookups bounds how long one waits for the others of its group, which may each wait for the disk.
const maxLookups = 8

// lookups is a querier for SQLite's queries of one row by its key. Those that come together
// share a transaction and run back to back, which halves what each costs.
//
// A query ends with the context of its group's first.
type lookups struct {
	pool sqlitePool

	mu   sync.Mutex
	open *lookupGroup
}

type lookupGroup struct {
	members []*lookup
	done    chan struct{}
	err     error
}

type lookup struct {
	statement
	each func(row) error
	err  error
}

func (l *lookups) query(ctx context.Context, s statement, each func(row) error) error {
	own := &lookup{statement: s, each: each}
	g, first := l.join(own)
	if first {
		runtime.Gosched() // for the requests that are ready to run, and no others
		g.err = panics.Catch(func() error { return l.run(ctx, g) })
		close(g.done)
	}
	<-g.done
	return cmp.Or(g.err, own.err)
}

func (l *lookups) join(own *lookup) (g *lookupGroup, first bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	first = l.open == nil || len(l.open.members) == maxLookups
	if first {
		l.open = &lookupGroup{done: make(chan struct{})}
	}
	l.open.members = append(l.open.members, own)
	return l.open, first
}

func (l *lookups) run(ctx context.Context, g *lookupGroup) error {
	c, err := l.pool.take(ctx)
	// The group is closed before its transaction begins, so each sees all that was committed when it came.
	l.mu.Lock()
	if l.open == g {
		l.open = nil
	}
	l.mu.Unlock()
	if err != nil {
		return err
	}
	defer c.release()
	if len(g.members) > 1 {
		if err := c.exec(statement{sql: "BEGIN"}); err != nil {
			return err
		}
		defer c.rollback()
	}
	for _, m := range g.members {
		m.err = c.query(m.statement, m.each)
	}
	return nil
}
