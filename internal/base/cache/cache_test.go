package cache_test

import (
	"context"
	"errors"
	"maps"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/cache"
)

type key struct{ tenant, path string }

func newCache() cache.Cache[key, string] {
	return cache.New(cache.Settings[key, string]{Capacity: 1000, Weight: func(_ key, value string) int { return len(value) }})
}

func TestALoadThatIsOvertakenStoresNothing(t *testing.T) {
	k := key{"acme", "db"}
	for name, overtake := range map[string]func(cache.Cache[key, string]){
		"by Delete": func(c cache.Cache[key, string]) { c.Delete(k) },
		"by Clear":  cache.Cache[key, string].Clear,
	} {
		t.Run(name, func(t *testing.T) {
			c, stored := newCache(), "old"
			_, err := c.Load(t.Context(), k, func(context.Context, key) (string, error) {
				read := stored
				if read == "old" {
					stored = "new"
					overtake(c)
				}
				return read, nil
			})
			if value, _ := c.Get(k); value == "old" || err != nil {
				t.Fatalf("the cache has %q, and the error is %v", value, err)
			}
		})
	}
}

func TestALoadIsKeptUnlessItFails(t *testing.T) {
	c, away := newCache(), errors.New("away")
	if _, err := c.Load(t.Context(), key{}, func(context.Context, key) (string, error) { return "", away }); !errors.Is(err, away) {
		t.Fatalf("got %v", err)
	}
	for _, offered := range []string{"first", "second"} {
		got, err := c.Load(t.Context(), key{}, func(context.Context, key) (string, error) { return offered, nil })
		if got != "first" || err != nil {
			t.Fatalf("got %q, %v", got, err)
		}
	}
}

func TestConditionalWritesLeaveAnotherEntryAlone(t *testing.T) {
	c, k := newCache(), key{"acme", "db"}
	c.SetIfAbsent(k, "one")
	if got := c.SetIfAbsent(k, "two"); got != "one" {
		t.Fatalf("got %q", got)
	}
	c.Replace(k, "three", func(present string) bool { return present == "one" })
	c.Replace(k, "four", func(present string) bool { return present == "one" })
	c.Replace(key{}, "five", func(string) bool { return true })
	if got := maps.Collect(c.All()); !maps.Equal(got, map[key]string{k: "three"}) {
		t.Fatalf("the cache has %v", got)
	}
}

func TestACallerWhoLeavesIsNoFailureOfTheServer(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	leave()
	_, err := newCache().Load(ctx, key{}, func(context.Context, key) (string, error) { return "value", nil })
	if api.CodeOf(err) != api.CodeUnavailable {
		t.Fatalf("got %v, with the code %s", err, api.CodeOf(err))
	}
}

func TestALoadsOwnErrorStandsWhenItsCallerHasLeft(t *testing.T) {
	ctx, leave := context.WithCancel(t.Context())
	broken := errors.New("broken")
	_, err := newCache().Load(ctx, key{}, func(context.Context, key) (string, error) {
		leave()
		return "", broken
	})
	if !errors.Is(err, broken) {
		t.Fatalf("got %v", err)
	}
}
