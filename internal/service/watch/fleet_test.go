package watch_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// fleet is programs of the service web, which note each value of the key v that they
// are offered. They refuse "bad", and take "slow" only when the test ends.
type fleet struct {
	t     *testing.T
	lives map[string]*client.Live

	mu      sync.Mutex
	offered map[string][]string
}

// startFleet spreads the programs over the nodes, and returns once all are current.
func startFleet(t *testing.T, size int, nodes ...*Server) *fleet {
	f := &fleet{t: t, lives: map[string]*client.Live{}, offered: map[string][]string{}}
	var states []string
	for i := range size {
		name := fmt.Sprintf("web-%02d", i)
		f.lives[name], states = nodes[i%len(nodes)].Live(api.Query{Service: "web", Instance: name}), append(states, name+" current")
		WantCode(t, f.lives[name].OnChange(func(_ context.Context, change client.Change) error {
			value, _ := client.Get[string](change.New, "v")
			f.mu.Lock()
			f.offered[name] = append(f.offered[name], value)
			f.mu.Unlock()
			switch value {
			case "bad":
				return errors.New("it does not parse")
			case "slow":
				<-t.Context().Done()
			}
			return nil
		}), "")
	}
	awaitStates(t, nodes[0].Admin, strings.Join(states, ", "))
	return f
}

// saw returns the names of those that have ever been offered a value.
func (f *fleet) saw(value string) (names []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for name, values := range f.offered {
		if slices.Contains(values, value) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// awaitAll returns once every program that runs has a value.
func (f *fleet) awaitAll(want string) {
	f.t.Helper()
	for name, live := range f.lives {
		Eventually(f.t, name+" has "+want, func() bool {
			got, _ := client.Get[string](live.Snapshot(), "v")
			return got == want
		})
	}
}

func (f *fleet) stop(name string) {
	f.lives[name].Close()
	delete(f.lives, name)
}
