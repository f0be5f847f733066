package publish

import (
	"cmp"
	"context"
	"errors"
	"net/http"
)

// ErrUnchecked says that a destination's client connects only when it has a message to send.
var ErrUnchecked = errors.New("it connects only to send")

// Check connects to a destination, and sends no event. A broker is also logged in to.
func Check(ctx context.Context, settings Settings) error {
	sender, err := Open(settings)
	if err != nil {
		return err
	}
	defer sender.Close()
	ctx, cancel := awaitAnswer(ctx, cmp.Or(settings.Timeout, defaultTimeout))
	defer cancel()
	switch s := sender.(type) {
	case *webhook:
		return s.check(ctx)
	case *broker:
		if settings.Type != "servicebus" {
			return s.connect(ctx)
		}
	}
	return ErrUnchecked
}

// check takes any status for an answer.
func (w *webhook) check(ctx context.Context) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodHead, w.url, nil)
	if err != nil {
		return err
	}
	reply, err := w.client.Do(req)
	if err != nil {
		return withoutURL(ctx, err)
	}
	return reply.Body.Close()
}
