package store

import (
	"context"
	"database/sql"
	"errors"
	"sync"
	"time"
)

// sqlitePool is a [sql.DB] with its prepared statements. The driver keeps none by itself, and
// parsing a short statement costs more than running it.
type sqlitePool struct {
	db       *sql.DB
	prepared sync.Map // of *sql.Stmt, by its text
}

func openSQLitePool(name string, size int) (*sqlitePool, error) {
	db, err := sql.Open("sqlite", name)
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(size)
	db.SetMaxIdleConns(size)
	if err := db.Ping(); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &sqlitePool{db: db}, nil
}

// close also waits for the connections that are in use, which [sql.DB.Close] does not. The last
// one to close still writes to the files, so only then may the data directory be freed.
func (p *sqlitePool) close() error {
	err := p.db.Close()
	for p.db.Stats().OpenConnections > 0 {
		time.Sleep(time.Millisecond)
	}
	return err
}

// prepare may wait for a connection, so its caller must not hold one.
func (p *sqlitePool) prepare(ctx context.Context, text string) (*sql.Stmt, error) {
	if stmt, found := p.prepared.Load(text); found {
		return stmt.(*sql.Stmt), nil
	}
	stmt, err := p.db.PrepareContext(ctx, text)
	if err != nil {
		return nil, err
	}
	earlier, found := p.prepared.LoadOrStore(text, stmt)
	if found {
		return earlier.(*sql.Stmt), stmt.Close()
	}
	return stmt, nil
}

func (p *sqlitePool) query(ctx context.Context, s statement, each func(row) error) error {
	stmt, err := p.prepare(ctx, s.sql)
	if err != nil {
		return err
	}
	return queryRows(ctx, stmt, s.args, each)
}

func queryRows(ctx context.Context, stmt *sql.Stmt, args []any, each func(row) error) error {
	rows, err := stmt.QueryContext(ctx, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := each(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

func (p *sqlitePool) begin(ctx context.Context) (transaction, error) {
	tx, err := p.db.BeginTx(ctx, nil)
	if err != nil {
		return nil, err
	}
	return &sqliteTx{pool: p, tx: tx, ctx: ctx, prepared: map[string]*sql.Stmt{}}, nil
}

// sqliteTx is a transaction that ends with its context, which interrupts the running statement.
type sqliteTx struct {
	pool     *sqlitePool
	tx       *sql.Tx
	ctx      context.Context
	prepared map[string]*sql.Stmt
	// err is the first failure, after which nothing runs. SQLite may have rolled back by itself,
	// as it does when a write is interrupted, and would then commit each later statement alone.
	err error
}

// run calls use with the prepared statement, unless an earlier one has failed.
func (tx *sqliteTx) run(text string, use func(*sql.Stmt) error) {
	if tx.err != nil {
		return
	}
	stmt, err := tx.prepare(text)
	if err == nil {
		err = use(stmt)
	}
	switch {
	case err == nil:
	case tx.ctx.Err() != nil:
		tx.err = tx.ctx.Err() // no single write is to blame, so none is tried again
	default:
		tx.err = rejected{err}
	}
}

func (tx *sqliteTx) prepare(text string) (stmt *sql.Stmt, err error) {
	if stmt, found := tx.prepared[text]; found {
		return stmt, nil
	}
	if shared, found := tx.pool.prepared.Load(text); found {
		stmt = tx.tx.StmtContext(tx.ctx, shared.(*sql.Stmt))
	} else if stmt, err = tx.tx.PrepareContext(tx.ctx, text); err != nil {
		return nil, err
	}
	tx.prepared[text] = stmt
	return stmt, nil
}

func (tx *sqliteTx) enqueue(statements ...statement) {
	for _, s := range statements {
		tx.run(s.sql, func(stmt *sql.Stmt) error {
			_, err := stmt.ExecContext(tx.ctx, s.args...)
			return err
		})
	}
}

func (tx *sqliteTx) query(ctx context.Context, s statement, each func(row) error) error {
	tx.run(s.sql, func(stmt *sql.Stmt) error { return queryRows(ctx, stmt, s.args, each) })
	return tx.err
}

// commit is truthful even if the context ends meanwhile: the driver reports a COMMIT that has
// run as a success.
func (tx *sqliteTx) commit(context.Context, bool) error {
	if tx.err != nil {
		return tx.err
	}
	return tx.tx.Commit()
}

// rollback also prepares the statements for later transactions, now that the connection is free.
func (tx *sqliteTx) rollback() {
	_ = tx.tx.Rollback() // it fails only where the transaction has already ended
	for text := range tx.prepared {
		_, _ = tx.pool.prepare(tx.ctx, text) // or else the next transaction does
	}
}
