//go:build integration

package e2e_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// maxVersions is as many as a secret can keep, so every write stays to be seen.
const maxVersions = 1000

// casWrite is a put with cas, whose value no other has.
type casWrite struct {
	path, value string
	cas         int
	// version is what it made or, after a conflict, what it found.
	version             int
	made, failedBlindly bool
	began, ended        int64
}

// casHistory is what concurrent writers saw.
type casHistory struct {
	clock, acknowledged atomic.Int64
	mu                  sync.Mutex
	writes              []casWrite
}

// put returns the secret's version, as far as the writer now knows it.
func (h *casHistory) put(ctx context.Context, c *client.Client, path string, cas int) int {
	w := casWrite{path: path, cas: cas, began: h.clock.Add(1)}
	w.value = fmt.Sprintf(`{"v":%d}`, w.began)
	written, err := c.PutSecret(ctx, api.PutSecret{Path: path, Values: api.Values(w.value), CAS: &cas, MaxVersions: new(maxVersions)})
	w.ended = h.clock.Add(1)
	if refusal, _ := errors.AsType[*api.Error](err); err == nil {
		w.version, w.made = written.Version, true
		h.acknowledged.Add(1)
	} else if refusal != nil && refusal.Code == api.CodeConflict {
		w.version = *refusal.CurrentVersion
	} else {
		w.version, w.failedBlindly = cas, true
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.writes = append(h.writes, w)
	return w.version
}

// check finds every acknowledged write, and an order that explains every reply.
func (h *casHistory) check(t *testing.T, c *client.Client, paths []string) {
	stored := map[string]int{}
	for _, path := range paths {
		for _, v := range Must(c.SecretMetadata(t.Context(), api.SecretSettings{Path: path})).Versions {
			stored[string(Must(c.GetSecret(t.Context(), api.SecretVersion{Path: path, Version: &v.Version})).Values)] = v.Version
		}
	}
	operations, blind, landed := map[string][]porcupine.Operation{}, 0, 0
	for _, w := range h.writes {
		version, found := stored[w.value]
		switch {
		case w.failedBlindly && !found:
			blind++
			continue
		case w.failedBlindly:
			// Its reply was lost, so it may have been made at any later time.
			blind, landed = blind+1, landed+1
			w.version, w.made, w.ended = version, true, math.MaxInt64
		case w.made != found || found && version != w.version:
			t.Fatalf("%+v is stored as version %d", w, version)
		}
		operations[w.path] = append(operations[w.path], porcupine.Operation{Input: w, Call: w.began, Return: w.ended})
	}
	register := porcupine.Model{
		Init: func() any { return 0 },
		Step: func(state, input, _ any) (bool, any) {
			current, w := state.(int), input.(casWrite)
			if w.made {
				return w.cas == current && w.version == current+1, w.version
			}
			return w.cas != current && w.version == current, current
		},
	}
	for _, path := range paths {
		if result := porcupine.CheckOperationsTimeout(register, operations[path], time.Minute); result != porcupine.Ok {
			t.Errorf("the %d writes of %s are not shown to be linearizable: %s", len(operations[path]), path, result)
		}
	}
	t.Logf("%d writes: %d acknowledged, %d failed without a verdict, of which %d were made", len(h.writes),
		h.acknowledged.Load(), blind, landed)
}
