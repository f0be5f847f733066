package client

import (
	"context"

	"github.com/keywell-project/keywell/api"
)

// Fetch has the broker make an HTTP call with credentials that the caller only
// refers to. The client's address may be a server's, or that of `keywell broker`.
func (c *Client) Fetch(ctx context.Context, req api.Fetch) (api.Fetched, error) {
	return post[api.Fetched](ctx, c, "/v1/fetch-data", req)
}

// BrokerSession is the first call of a broker that runs alone.
func (c *Client) BrokerSession(ctx context.Context) (api.BrokerSession, error) {
	return post[api.BrokerSession](ctx, c, "/v1/broker/session", nil)
}

// BrokerPermit has the server authenticate and authorize a broker's caller.
func (c *Client) BrokerPermit(ctx context.Context, req api.AskPermit) (api.Permit, error) {
	return post[api.Permit](ctx, c, "/v1/broker/permit", req)
}

// BrokerLoan returns a secret that a broker may read, with where it may go.
func (c *Client) BrokerLoan(ctx context.Context, req api.AskLoan) (api.Loan, error) {
	return post[api.Loan](ctx, c, "/v1/broker/loan", req)
}

// BrokerReport has the server audit a broker's uses.
func (c *Client) BrokerReport(ctx context.Context, req api.BrokerReport) error {
	_, err := post[struct{}](ctx, c, "/v1/broker/report", req)
	return err
}
