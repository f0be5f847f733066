package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite" // the driver
)

// sqlite has one connection that writes and a pool that reads.
type sqlite struct {
	db      *sql.DB // for migrations
	writer  sqlitePool
	readers sqlitePool
	probes  sqlitePool
	opened  map[sqlitePool]int // connections, by pool
}

type sqlitePool chan *sqliteConn

func openSQLite(path string) (*sqlite, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	// SQLite gives its other files the mode of this one.
	file, err := os.OpenFile(path, os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, err
	}
	if err := file.Close(); err != nil {
		return nil, err
	}
	options := url.Values{"_pragma": {
		"busy_timeout(10000)",
		"journal_mode(WAL)",
		"synchronous(FULL)",
		"fullfsync(ON)",     // on macOS a plain fsync does not reach the disk
		"secure_delete(ON)", // destroyed versions are overwritten, in the WAL only as it is reused
		"journal_size_limit(67108864)",
		"wal_autocheckpoint(8192)", // 32 MiB: a page that many commits change is copied back once
	}}
	name := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: options.Encode()}
	db, err := sql.Open("sqlite", name.String())
	if err != nil {
		return nil, err
	}

	db.SetMaxIdleConns(0)

	s := &sqlite{db: db, opened: map[sqlitePool]int{}}
	s.writer, s.probes, s.readers = make(sqlitePool, 1), make(sqlitePool, 1), make(sqlitePool, min(runtime.GOMAXPROCS(0)+2, 16))
	for _, pool := range []sqlitePool{s.writer, s.probes, s.readers} {
		for range cap(pool) {
			conn, err := db.Driver().Open(name.String())
			if err != nil {
				return nil, errors.Join(fmt.Errorf("opening %s: %w", path, err), s.close())
			}
			c := &sqliteConn{conn: conn, pool: pool, prepared: map[string]sqliteStmt{}}
			// The writer keeps a group's pages, and the upper levels of every table. A reader
			// loses its pages at each commit, and is faster while they fit the processor's cache.
			kibibytes := "1024"
			if pool == s.writer {
				kibibytes = "8192"
			}
			err = c.exec(statement{sql: "PRAGMA cache_size = -" + kibibytes})
			c.release()
			s.opened[pool]++
			if err != nil {
				return nil, errors.Join(err, s.close())
			}
		}
	}
	return s, nil
}

// close waits for the connections that are in use.
func (s *sqlite) close() error {
	var errs []error
	for pool, count := range s.opened {
		for range count {
			errs = append(errs, (<-pool).close())
		}
		close(pool)
	}
	return errors.Join(append(errs, s.db.Close())...)
}

func (s *sqlite) prober() querier { return s.probes }

func (s *sqlite) looker() querier { return &lookups{pool: s.readers} }

// listen has nothing to hear: this node is the only one.
func (*sqlite) listen(context.Context, func()) error { return nil }

func (s *sqlite) migrate(_ context.Context, fn func(*goose.Provider) error) error {
	return withMigrations(goose.DialectSQLite3, s.db, "sqlite", fn)
}

func (s *sqlite) hasSchema(ctx context.Context) (bool, error) {
	tables, err := number(ctx, Reader{s}, `SELECT count(*) FROM sqlite_schema WHERE name = 'cluster'`)
	return tables > 0, err
}

func (pool sqlitePool) take(ctx context.Context) (*sqliteConn, error) {
	select {
	case c, open := <-pool:
		if !open {
			return nil, errClosed
		}
		return c, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *sqlite) query(ctx context.Context, st statement, each func(row) error) error {
	return s.readers.query(ctx, st, each)
}

func (pool sqlitePool) query(ctx context.Context, st statement, each func(row) error) error {
	c, err := pool.take(ctx)
	if err != nil {
		return err
	}
	defer c.release()
	return c.query(st, each)
}

func (s *sqlite) begin(ctx context.Context, write bool) (transaction, error) {
	pool, begin := s.readers, "BEGIN"
	if write {
		pool, begin = s.writer, "BEGIN IMMEDIATE"
	}
	c, err := pool.take(ctx)
	if err != nil {
		return nil, err
	}
	if err := c.exec(statement{sql: begin}); err != nil {
		c.release()
		return nil, err
	}
	return &sqliteTx{conn: c}, nil
}

type sqliteTx struct {
	conn *sqliteConn // nil once the transaction has ended
	err  error       // of the first enqueued statement that failed
}

func (tx *sqliteTx) enqueue(statements ...statement) {
	for _, s := range statements {
		if tx.err != nil {
			return
		}
		if err := tx.conn.exec(s); err != nil {
			tx.err = rejected{err}
		}
	}
}

func (tx *sqliteTx) query(_ context.Context, s statement, each func(row) error) error {
	if tx.err != nil {
		return tx.err
	}
	if err := tx.conn.query(s, each); err != nil {
		return rejected{err}
	}
	return nil
}

func (tx *sqliteTx) commit(context.Context, bool) error {
	if tx.err != nil {
		return tx.err
	}
	if err := tx.conn.exec(statement{sql: "COMMIT"}); err != nil {
		return err
	}
	tx.conn.release()
	tx.conn = nil
	return nil
}

func (tx *sqliteTx) rollback() {
	if tx.conn == nil {
		return
	}
	tx.conn.rollback()
	tx.conn.release()
	tx.conn = nil
}
