// Package smoke tries a live server as a service would: it writes, resolves and watches.
// It is all of `keywell smoke`.
package smoke

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

const (
	// Service is the one whose bundle is written. No real one should have its name.
	Service = "keywell-smoke"
	// Each round makes a version, so they are few.
	roundEvery  = 100 * time.Millisecond
	stepTimeout = 5 * time.Second
)

// Step is how one kind of request did.
type Step struct {
	Name   string  `json:"name"`
	Tries  int     `json:"tries"`
	Errors int     `json:"errors"`
	P50    float64 `json:"p50Ms"`
	P99    float64 `json:"p99Ms"`
	// Error is the first.
	Error string `json:"error,omitempty"`

	times []time.Duration
}

// try times fn from a start, and reports whether it succeeded.
func (s *Step) try(ctx context.Context, since time.Time, fn func(context.Context) error) bool {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	s.Tries++
	if err := fn(ctx); err != nil {
		s.Errors, s.Error = s.Errors+1, cmp.Or(s.Error, err.Error())
		return false
	}
	s.times = append(s.times, time.Since(since))
	return true
}

func (s *Step) percentile(percent int) float64 {
	slices.Sort(s.times)
	if len(s.times) == 0 {
		return 0
	}
	return float64(s.times[(len(s.times)*percent+99)/100-1].Microseconds()) / 1000
}

// Run makes rounds for a duration, and at least one, in an environment and a tenant that may
// be empty. It uses a key of its own, which it removes, so several can run at once.
func Run(ctx context.Context, c *client.Client, env, tenant string, duration time.Duration) ([]*Step, error) {
	key, scope := "smoke."+strings.ToLower(rand.Text()[:12]), "service="+Service
	for selector, name := range map[string]string{"env": env, "tenant": tenant} {
		if name != "" {
			scope += "," + selector + "=" + name
		}
	}
	q := api.Query{Env: env, Tenant: tenant, Service: Service, Prefix: key}
	watching, stop := context.WithCancel(ctx)
	defer stop()
	events, err := watch(watching, c, q)
	if err != nil {
		return nil, fmt.Errorf("opening a watch: %w", err)
	}
	change := func(ctx context.Context, req api.WriteBundle) error {
		req.Reason = "keywell smoke"
		_, err := c.MergeBundle(ctx, scope, req, client.WriteOptions{IfMatch: "*"})
		return err
	}
	write, watched, resolve := &Step{Name: "write"}, &Step{Name: "watch"}, &Step{Name: "resolve"}
	for round, end := 0, time.Now().Add(duration); round == 0 || time.Now().Before(end) && ctx.Err() == nil; round++ {
		value, began := strconv.Itoa(round), time.Now()
		if write.try(ctx, began, func(ctx context.Context) error {
			return change(ctx, api.WriteBundle{Items: []api.Item{{Key: key, Value: []byte(value)}}})
		}) {
			watched.try(ctx, began, func(ctx context.Context) error { return awaitValue(ctx, events, value) })
			resolve.try(ctx, time.Now(), func(ctx context.Context) error { return resolveValue(ctx, c, q, value) })
		}
		time.Sleep(roundEvery - time.Since(began))
	}
	if write.Errors < write.Tries {
		write.try(context.WithoutCancel(ctx), time.Now(), func(ctx context.Context) error {
			return change(ctx, api.WriteBundle{Remove: []string{key}})
		})
	}
	if ctx.Err() != nil {
		return nil, errors.New("it was interrupted, and so has not passed")
	}
	steps := []*Step{write, watched, resolve}
	for _, s := range steps {
		s.P50, s.P99 = s.percentile(50), s.percentile(99)
	}
	return steps, nil
}

// watchEvent is a value of the key, or why the watch ended.
type watchEvent struct {
	value string
	err   error
}

// watch returns once the stream is open. It names no instance, so no rollout waits for it.
func watch(ctx context.Context, c *client.Client, q api.Query) (<-chan watchEvent, error) {
	events := make(chan watchEvent)
	go func() {
		defer close(events)
		for event, err := range c.Watch(ctx, q, "") {
			h := watchEvent{err: err}
			if event.Changed != nil && len(event.Changed.Patch) > 0 {
				h.value = string(event.Changed.Patch[0].Value)
			}
			select {
			case events <- h:
			case <-ctx.Done():
				return
			}
		}
	}()
	select {
	case first := <-events:
		if first.err != nil {
			return nil, first.err
		}
		return events, ctx.Err()
	case <-time.After(stepTimeout):
		return nil, errors.New("its first event has not come")
	}
}

func awaitValue(ctx context.Context, events <-chan watchEvent, want string) error {
	for {
		select {
		case h, open := <-events:
			if !open {
				return errors.New("the watch has ended")
			} else if h.err != nil || h.value == want {
				return h.err
			}
		case <-ctx.Done():
			return fmt.Errorf("a change did not arrive within %v", stepTimeout)
		}
	}
}

func resolveValue(ctx context.Context, c *client.Client, q api.Query, want string) error {
	resolved, err := c.Resolve(ctx, q, client.ResolveOptions{})
	if got := string(resolved.Data[q.Prefix]); err == nil && got != want {
		return fmt.Errorf("it gave %q after %s was written", got, want)
	}
	return err
}
