//go:build integration

package store

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
)

func TestAllOfThisOnPostgreSQL(t *testing.T) {
	daemontest.AgainOnPostgres(t, "SQLite", "TestSeveralNodes")
}

func TestSeveralNodes(t *testing.T) {
	server := daemontest.Postgres(t)
	bouncer := server.PgBouncer()
	for name, newURL := range map[string]func() string{
		"directly":          server.NewDatabase,
		"through PgBouncer": func() string { return strings.Replace(server.NewDatabase(), server.Addr, bouncer, 1) },
	} {
		t.Run(name+" they migrate once when they start together", func(t *testing.T) { migrateTogether(t, newURL()) })
		t.Run(name+" a transaction that commits late is not passed over", func(t *testing.T) { commitLate(t, server, newURL()) })
	}

	t.Run("a commit is flushed although the database's default says not to", func(t *testing.T) {
		db := openURL(t, server.NewDatabase()+"&synchronous_commit=off")
		check(t, db.Migrate(t.Context()))
		check(t, db.Write(t.Context(), func(ctx context.Context, tx *Tx) error {
			tx.BeginHistory()
			if on, err := number(ctx, tx.Reader, `SELECT (current_setting('synchronous_commit') = 'on')::int`); on != 1 {
				t.Errorf("synchronous_commit is not on: %v", err)
			}
			return nil
		}))
	})

	t.Run("a connection to a silent host does not keep its place in the pool", func(t *testing.T) {
		wire := daemontest.NewWire(t, server.Addr)
		db := openURL(t, strings.Replace(server.NewDatabase(), server.Addr, wire.Addr+","+server.Addr, 1)+"&pool_max_conns=1")
		ask := func(patience time.Duration) error {
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			defer cancel()
			_, err := number(ctx, db.Reader, `SELECT 1`)
			return err
		}
		check(t, ask(time.Minute))
		time.Sleep(1100 * time.Millisecond) // after which pgx's pool would ping it
		wire.Stall()
		if ask(100*time.Millisecond) == nil {
			t.Fatal("the silent host answered")
		}
		check(t, ask(14*time.Second)) // pgx itself gives it up after 15 s
	})

	t.Run("a commit wakes a listener and survives a restart", func(t *testing.T) {
		url := server.NewDatabase()
		writer, listener, woken := openURL(t, url), openURL(t, url), make(chan struct{}, 8)
		check(t, writer.Migrate(t.Context()))
		go listener.Listen(t.Context(), func() { woken <- struct{}{} })
		for i := range 2 {
			<-woken // by the connection, for what it may have missed
			check(t, writer.Write(t.Context(), addTenant(fmt.Sprint(i), nil).fn))
			<-woken
			server.Crash()
			server.Start()
		}
		if tenants, err := writer.AllObjects(t.Context()); len(tenants) != 2 {
			t.Errorf("got %v, %v", tenants, err)
		}
	})
}

func migrateTogether(t *testing.T, url string) {
	var nodes sync.WaitGroup
	for range 6 {
		db := openURL(t, url)
		nodes.Go(func() {
			if err := db.Migrate(t.Context()); err != nil {
				t.Error(err)
			}
		})
	}
	nodes.Wait()
	runs, err := number(t.Context(), openURL(t, url).Reader, `SELECT count(*) FROM keywell_schema WHERE version_id > 0`)
	if runs != SchemaVersion {
		t.Errorf("%d migrations ran: %v", runs, err)
	}
}

// With a sequence for revisions, the second write would commit first, and a
// reader that saw it would never go back for the slow one.
func commitLate(t *testing.T, server *daemontest.PostgresServer, url string) {
	slow, quick := openURL(t, url), openURL(t, url)
	check(t, slow.Migrate(t.Context()))
	numbered, proceed, done := make(chan struct{}), make(chan struct{}), make(chan error)
	go func() {
		done <- slow.Write(t.Context(), addTenant("slow", func(ctx context.Context, tx *Tx) error {
			_, err := tx.Tenant(ctx, "slow")
			close(numbered)
			<-proceed
			return err
		}).fn)
	}()
	<-numbered
	go func() { done <- quick.Write(t.Context(), addTenant("quick", nil).fn) }()
	server.Await(`SELECT count(*) > 0 FROM pg_locks WHERE NOT granted`)
	if early, err := quick.Changes(t.Context(), 0, 10); len(early) > 0 || err != nil {
		t.Errorf("before the first commit the log has %v, %v", early, err)
	}
	close(proceed)
	check(t, <-done)
	check(t, <-done)
	changes, err := quick.Changes(t.Context(), 0, 10)
	if len(changes) != 2 || string(changes[0].Sealed) != "slow" || changes[1].Revision != 2 ||
		changes[1].PreviousNonce != changes[0].Nonce {
		t.Errorf("the log has %v, %v", changes, err)
	}
}
