package vault

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/sony/gobreaker/v2"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/span"
)

const (
	maxAttempts = 4
	// failuresToOpen is how many calls in a row must fail, each with all its
	// attempts, before the breaker opens.
	failuresToOpen = 5
)

// A caller gives the calls to one service their deadline, retries and circuit
// breaker, and is the one place where a driver's error becomes an [api.Error].
type caller struct {
	// service begins each message.
	service string
	timeout time.Duration
	breaker *gobreaker.CircuitBreaker[struct{}]
}

// errAbandoned says that whoever asked has stopped waiting, which tells nothing
// about the service.
var errAbandoned = errors.New("the call was abandoned")

func newCaller(service string, s Settings) *caller {
	return &caller{
		service: service,
		timeout: cmp.Or(s.Timeout, defaultTimeout),
		breaker: gobreaker.NewCircuitBreaker[struct{}](gobreaker.Settings{
			Timeout:      cmp.Or(s.Pause, defaultPause),
			ReadyToTrip:  func(counts gobreaker.Counts) bool { return counts.ConsecutiveFailures >= failuresToOpen },
			IsSuccessful: func(err error) bool { return err == nil || !describe(err).transient },
			IsExcluded:   func(err error) bool { return errors.Is(err, errAbandoned) },
		}),
	}
}

// call runs attempt, which must be safe to repeat. Its error has CodeUpstream.
func (c *caller) call(ctx context.Context, verb string, attempt func(context.Context) error) error {
	calling := span.Start(ctx, "vault "+verb)
	_, err := c.breaker.Execute(func() (struct{}, error) {
		err := c.retry(ctx, attempt)
		if err != nil && ctx.Err() != nil {
			err = errAbandoned
		}
		return struct{}{}, err
	})
	err = calling.End(err)
	if err == nil {
		return nil
	}
	switch {
	case errors.Is(err, errAbandoned):
		err = failf("%v", err)
	case errors.Is(err, gobreaker.ErrOpenState), errors.Is(err, gobreaker.ErrTooManyRequests):
		err = failf("calls to it are paused after repeated failures")
	}
	f := describe(err)
	upstream := api.Errorf(api.CodeUpstream, "%s: cannot %s: %s", c.service, verb, f.reason)
	upstream.RetryAfter = f.retryAfter
	return upstream
}

// retry gives up at once when the next attempt would come after the deadline.
func (c *caller) retry(ctx context.Context, attempt func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, c.timeout)
	defer cancel()
	deadline, _ := ctx.Deadline()
	for n, backoff := 1, c.timeout/100; ; n, backoff = n+1, 2*backoff {
		err := attempt(ctx)
		if err == nil {
			return nil
		}
		f := describe(err)
		wait := max(backoff, f.retryAfter) + rand.N(backoff+1)
		if !f.transient || n == maxAttempts || wait >= time.Until(deadline) {
			return f
		}
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return f
		}
	}
}
