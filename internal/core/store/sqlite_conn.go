package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"reflect"
)

// sqliteConn uses the driver itself. database/sql would prepare a statement anew for each
// transaction, and its locks and copies are much of what a short one costs.
//
// Statements run without a context, for the driver starts a goroutine for each that could be
// cancelled.
type sqliteConn struct {
	conn     driver.Conn
	pool     sqlitePool
	prepared map[string]sqliteStmt
	args     []driver.NamedValue
}

type sqliteStmt interface {
	io.Closer
	driver.StmtExecContext
	driver.StmtQueryContext
}

func (c *sqliteConn) release() { c.pool <- c }

func (c *sqliteConn) close() error {
	var errs []error
	for _, stmt := range c.prepared {
		errs = append(errs, stmt.Close())
	}
	return errors.Join(append(errs, c.conn.Close())...)
}

// prepare also puts the statement's arguments into c.args.
func (c *sqliteConn) prepare(s statement) (_ sqliteStmt, err error) {
	c.args = c.args[:0]
	for i, arg := range s.args {
		if arg, err = driver.DefaultParameterConverter.ConvertValue(arg); err != nil {
			return nil, err
		}
		c.args = append(c.args, driver.NamedValue{Ordinal: i + 1, Value: arg})
	}
	stmt := c.prepared[s.sql]
	if stmt == nil {
		made, err := c.conn.Prepare(s.sql)
		if err != nil {
			return nil, err
		}
		stmt = made.(sqliteStmt)
		c.prepared[s.sql] = stmt
	}
	return stmt, nil
}

func (c *sqliteConn) exec(s statement) error {
	stmt, err := c.prepare(s)
	if err == nil {
		_, err = stmt.ExecContext(context.Background(), c.args)
	}
	clear(c.args)
	return err
}

// rollback fails only where SQLite has already rolled back by itself.
func (c *sqliteConn) rollback() { _ = c.exec(statement{sql: "ROLLBACK"}) }

func (c *sqliteConn) query(s statement, each func(row) error) (err error) {
	stmt, err := c.prepare(s)
	if err != nil {
		return err
	}
	rows, err := stmt.QueryContext(context.Background(), c.args)
	clear(c.args)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	values := make(sqliteRow, len(rows.Columns()))
	for err == nil {
		if err = rows.Next(values); errors.Is(err, io.EOF) {
			return nil
		} else if err == nil {
			err = each(&values)
		}
	}
	return err
}

// sqliteRow has values that are nobody else's: the driver copies each out of SQLite.
type sqliteRow []driver.Value

func (r *sqliteRow) Scan(places ...any) error {
	if len(places) != len(*r) {
		return fmt.Errorf("a row of %d columns is read into %d places", len(*r), len(places))
	}
	for i, value := range *r {
		if scanner, ok := places[i].(sql.Scanner); ok {
			if err := scanner.Scan(value); err != nil {
				return err
			}
		} else if !assign(reflect.ValueOf(places[i]).Elem(), value) {
			return fmt.Errorf("column %d is stored as %T, and is read into %T", i+1, value, places[i])
		}
	}
	return nil
}

// assign converts nothing, for each column is written with one type.
func assign(place reflect.Value, value driver.Value) (fits bool) {
	kind := place.Kind()
	switch value := value.(type) {
	case int64:
		fits = place.CanInt() && !place.OverflowInt(value)
		if fits {
			place.SetInt(value)
		}
	case string:
		fits = kind == reflect.String
		if fits {
			place.SetString(value)
		}
	case []byte:
		fits = kind == reflect.Slice
		if fits {
			place.SetBytes(value)
		}
	case nil:
		fits = kind == reflect.Slice || kind == reflect.Pointer || kind == reflect.Interface
		if fits {
			place.SetZero()
		}
	}
	switch {
	case !fits && kind == reflect.Pointer:
		place.Set(reflect.New(place.Type().Elem()))
		return assign(place.Elem(), value)
	case !fits && kind == reflect.Interface:
		place.Set(reflect.ValueOf(value))
		return true
	}
	return fits
}
