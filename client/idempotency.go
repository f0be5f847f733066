package client

import "context"

type idempotencyKey struct{}

// WithIdempotencyKey returns a context for one write of secrets or
// configuration. For 24 hours, a repeat of that write with the same key and
// identity changes nothing and returns the first result. A different write with
// the key fails with the code INVALID. A key is up to 255 bytes of printable
// ASCII, such as a UUID; an empty one is none.
func WithIdempotencyKey(ctx context.Context, key string) context.Context {
	return context.WithValue(ctx, idempotencyKey{}, key)
}

func idempotencyKeyOf(ctx context.Context) string {
	key, _ := ctx.Value(idempotencyKey{}).(string)
	return key
}
