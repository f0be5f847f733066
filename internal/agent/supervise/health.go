package supervise

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	healthInterval = 100 * time.Millisecond
	// overdueInterval is for a child that has failed its check and was left running.
	overdueInterval = time.Second
	// healthRequestTimeout keeps one request that hangs from using up the whole timeout.
	healthRequestTimeout = 5 * time.Second
)

var errNoAnswer = errors.New("no answer")

// checkHealth polls HealthURL until it passes, and then sends nil. If that takes
// longer than HealthTimeout, it sends why first. It gives up when ctx ends.
func (s Settings) checkHealth(ctx context.Context) <-chan error {
	results := make(chan error, 2)
	go func() {
		limited, cancel := context.WithTimeout(ctx, s.HealthTimeout)
		defer cancel()
		err := pollHealth(limited, s.HealthURL, healthInterval)
		if err != nil {
			results <- fmt.Errorf("%s did not pass its health check within %s: %w", s.Command[0], s.HealthTimeout, err)
			err = pollHealth(ctx, s.HealthURL, overdueInterval)
		}
		if err == nil {
			results <- nil
		}
	}()
	return results
}

// pollHealth returns nil at the first pass, or the last failure once ctx has ended.
func pollHealth(ctx context.Context, address string, interval time.Duration) error {
	for failure := errNoAnswer; ; {
		switch err := askHealth(ctx, address); {
		case err == nil:
			return nil
		case ctx.Err() == nil: // or the request was cut short, which tells nothing
			failure = err
		}
		select {
		case <-time.After(interval):
		case <-ctx.Done():
			return failure
		}
	}
}

// askHealth's error quotes neither the address nor the answer: both may hold a secret.
func askHealth(ctx context.Context, address string) error {
	checker := http.Client{
		Transport:     &http.Transport{DisableKeepAlives: true}, // and without a proxy
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Timeout:       healthRequestTimeout,
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return errors.New("the URL is not valid")
	}
	response, err := checker.Do(request)
	if err != nil {
		failure, ok := errors.AsType[*url.Error](err)
		if !ok || failure.Timeout() {
			return errNoAnswer
		}
		reason, _, _ := strings.Cut(failure.Err.Error(), ` "`)
		return errors.New(reason)
	}
	defer response.Body.Close()
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("status %d", response.StatusCode)
	}
	return nil
}
