package client

import (
	"context"
	"maps"

	"github.com/keywell-project/keywell/api"
)

// Ack says, for a watch that names an instance, that its program has applied a
// result or refused it. A [Live] does this itself.
func (c *Client) Ack(ctx context.Context, ack api.Ack) error {
	_, err := post[struct{}](ctx, c, "/v1/ack", ack)
	return err
}

// Consumers returns a page of those, on all nodes, that have the selectors of q.
func (c *Client) Consumers(ctx context.Context, q api.Query, page Page) (api.ConsumerList, error) {
	params := q.Params()
	maps.Copy(params, page.params())
	return get[api.ConsumerList](ctx, c, "/v1/consumers", params)
}
