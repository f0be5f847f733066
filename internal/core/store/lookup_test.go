package store

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"testing"
)

func TestALookupSeesWhatWasCommittedBeforeIt(t *testing.T) {
	db := openURL(t, "")
	check(t, db.Migrate(t.Context()))
	var clients sync.WaitGroup
	for client := range 3 * maxLookups {
		clients.Go(func() {
			for i := range 5 {
				id := fmt.Sprint(client, "-", i)
				if err := db.Write(t.Context(), addTenant(id, nil).fn); err != nil {
					t.Error(err)
				}
				if found, err := (Reader{db.lookups}).Object(t.Context(), KindTenant, id); found == nil || string(found.Sealed) != id {
					t.Errorf("for %s: got %+v and %v", id, found, err)
				}
			}
		})
	}
	clients.Wait()
}

func TestALookupsFailureDoesNotFailItsGroup(t *testing.T) {
	db := openURL(t, "")
	group := &lookups{pool: make(sqlitePool, 1)}
	var asking sync.WaitGroup
	for i, text := range []string{"SELECT $1", "SELECT $1 FROM nowhere", "SELECT $1"} {
		asking.Go(func() {
			got, err := number(context.Background(), Reader{group}, text, i)
			if fails := i == 1; fails != (err != nil) || !fails && got != int64(i) {
				t.Errorf("lookup %d: got %d and %v", i, got, err)
			}
		})
	}
	// They get a connection only when all have joined.
	for joined := 0; joined < 3; runtime.Gosched() {
		group.mu.Lock()
		if group.open != nil {
			joined = len(group.open.members)
		}
		group.mu.Unlock()
	}
	group.pool <- <-db.engine.(*sqlite).readers
	asking.Wait()
}
