package client_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

type pool struct {
	Size int `keywell:"size,required"`
}

// step describes a change of the key size.
func step(name string, change client.Change) string {
	from, _ := client.Get[string](change.Old, "size")
	to, _ := client.Get[string](change.New, "size")
	return fmt.Sprintf("%s %s>%s", name, from, to)
}

func expectSteps(t *testing.T, steps <-chan string, want ...string) {
	t.Helper()
	for _, want := range want {
		if got := receive(t, steps); got != want {
			t.Fatalf("got the call %q, want %q", got, want)
		}
	}
}

func TestACallbackGetsThePresentStateAndThenTheKeysThatChanged(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Put("db", `{"password": "one"}`)
	s.Set("global", `{"db.password": "kvref://self/db", "dbx": 1}`)
	p := startLive(t, s.Admin, client.LiveOptions{})
	changes := make(chan client.Change, 10)
	check(t, p.OnChange(func(_ context.Context, change client.Change) error {
		changes <- change
		return nil
	}))
	if first := receive(t, changes); !slices.Equal(first.Keys, []string{"db.password", "dbx"}) || len(first.Old.Keys()) != 0 {
		t.Errorf("first call: %v", first)
	}

	s.Put("db", `{"password": "two"}`)
	if rotated := receive(t, changes); !slices.Equal(rotated.Keys, []string{"db.password"}) || !rotated.Touches("db") ||
		rotated.Touches("dbx") {
		t.Errorf("after a rotation: %v", rotated)
	}
	s.Put("db", `{"password": "two"}`)
	s.Set("global", `{"dbx": 2}`)
	if next := receive(t, changes); !slices.Equal(next.Keys, []string{"dbx"}) || next.Touches("db") {
		t.Errorf("a new version with the same value counted as a change: %v", next)
	}
}

func TestARefusedChangeIsUndoneAndNeverVisible(t *testing.T) {
	t.Parallel()
	for name, refuse := range map[string]func() error{
		"error": func() error { return errRefused },
		"panic": func() error { panic(errRefused) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := servertest.Start(t)
			s.Set("global", `{"size": 1}`)
			p := startLive(t, s.Admin, client.LiveOptions{})
			bound, err := client.Bind[pool](p.Live)
			check(t, err)
			steps := make(chan string, 100)
			for _, name := range []string{"a", "b", "picky", "d"} {
				p.onLaterChange(func(_ context.Context, change client.Change) error {
					steps <- step(name, change)
					if size, _ := client.Get[int](change.New, "size"); name == "picky" && size == 2 {
						return refuse()
					}
					return nil
				})
			}

			s.Set("global", `{"size": 2}`)
			p.awaitTrouble(errRefused.Error())
			expectSteps(t, steps, "a 1>2", "b 1>2", "picky 1>2", "b 2>1", "a 2>1")
			p.expect("size", "1")
			if bound.Get().Size != 1 {
				t.Errorf("the binding took the refused change: %+v", bound.Get())
			}

			// A new connection neither repeats the refused change nor forgets it.
			s.Restart()
			p.awaitTrouble(errRefused.Error())
			s.Set("global", `{"size": 3}`)
			p.awaitHealthy()
			expectSteps(t, steps, "a 1>3", "b 1>3", "picky 1>3", "d 1>3")
			if bound.Get().Size != 3 {
				t.Errorf("the binding has %+v", bound.Get())
			}
		})
	}
}

func TestAChangeThatDoesNotBindReachesNoCallback(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Set("global", `{"size": 1}`)
	p := startLive(t, s.Admin, client.LiveOptions{})
	p.onLaterChange(func(_ context.Context, change client.Change) error {
		t.Errorf("a callback saw %v", change)
		return nil
	})
	bound, err := client.Bind[pool](p.Live)
	check(t, err)

	s.Set("global", `{"size": "many"}`)
	if status := p.awaitTrouble("the key size"); api.CodeOf(status.Err) != api.CodeInvalid || bound.Get().Size != 1 {
		t.Errorf("status %+v, binding %+v", status, bound.Get())
	}
	undone := s.Set("global", `{"size": 1}`)
	p.awaitHealthy()
	if p.Snapshot().Revision() != undone.Revision {
		t.Errorf("got %v, want the revision %d", p.Snapshot(), undone.Revision)
	}
}

func TestACallbackThatRefusesThePresentStateIsNotKept(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	p := startLive(t, s.Admin, client.LiveOptions{})
	if err := p.OnChange(func(context.Context, client.Change) error { return errRefused }); !errors.Is(err, errRefused) {
		t.Errorf("OnChange gave %v", err)
	}
	if _, err := client.Bind[pool](p.Live); api.CodeOf(err) != api.CodeNotFound {
		t.Errorf("Bind gave %v", err)
	}
	s.Set("global", `{"other": 1}`)
	p.await("other", "1")
}

func TestASlowCallbackHoldsUpNeitherReadsNorTheConnection(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	s.Set("global", `{"size": 1}`)
	p := startLive(t, s.Admin, client.LiveOptions{})
	steps, release := make(chan string, 10), make(chan struct{})
	p.onLaterChange(func(ctx context.Context, change client.Change) error {
		steps <- step("slow", change)
		select {
		case <-release:
		case <-ctx.Done():
		}
		return nil
	})
	s.Set("global", `{"size": 2}`)
	expectSteps(t, steps, "slow 1>2")
	s.Set("global", `{"size": 3}`)
	s.Set("global", `{"size": 4}`)
	p.expect("size", "1")

	// The stream ends after its events, so by now the SDK has read them all.
	s.Restart()
	p.awaitHealthy()
	s.Stop()
	p.awaitStatus(func(s client.Status) bool { return !s.Connected })
	close(release)
	expectSteps(t, steps, "slow 2>4")
}

func TestCloseCancelsARunningCallbackAndWaitsForIt(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	p := startLive(t, s.Admin, client.LiveOptions{})
	running, returned := make(chan struct{}), false
	p.onLaterChange(func(ctx context.Context, _ client.Change) error {
		close(running)
		<-ctx.Done()
		returned = true
		return ctx.Err()
	})
	s.Set("global", `{"size": 2}`)
	receive(t, running)
	p.Close()
	if !returned || len(p.statuses) != 0 {
		t.Errorf("the callback returned: %t; closing made %d reports", returned, len(p.statuses))
	}
}
