package client

import (
	"context"
	"net/url"

	"github.com/keywell-project/keywell/api"
)

// RenewSecret moves the expiry of a version that has not expired.
func (c *Client) RenewSecret(ctx context.Context, req api.RenewSecret) (api.SecretRenewed, error) {
	return post[api.SecretRenewed](ctx, c, "/v1/secret/renew", req)
}

// SecretUsage says which items refer to a secret, and when it was last read.
func (c *Client) SecretUsage(ctx context.Context, path string) (api.SecretUsage, error) {
	return post[api.SecretUsage](ctx, c, "/v1/secret/usage", api.SecretPath{Path: path})
}

// MoveSecret gives a secret another path or vault, and rewrites the references to it.
func (c *Client) MoveSecret(ctx context.Context, req api.MoveSecret) (api.SecretMoved, error) {
	return post[api.SecretMoved](ctx, c, "/v1/secret/move", req)
}

// ImportVersion gives a secret a version that another server had. It takes an admin.
func (c *Client) ImportVersion(ctx context.Context, req api.ImportVersion) (api.SecretWritten, error) {
	return post[api.SecretWritten](ctx, c, "/v1/secret/import", req)
}

// PruneVault has stray entries of an outside vault removed.
func (c *Client) PruneVault(ctx context.Context, vault string, req api.PruneVault) (api.VaultPruned, error) {
	return post[api.VaultPruned](ctx, c, "/v1/vaults/"+url.PathEscape(vault)+"/prune", req)
}

// ListTimers returns a page of the timers: all, or only those that have failed.
func (c *Client) ListTimers(ctx context.Context, onlyFailing bool, page Page) (api.TimerList, error) {
	params := page.params()
	if onlyFailing {
		params.Set("failing", "true")
	}
	return get[api.TimerList](ctx, c, "/v1/timers", params)
}

// ListNodes returns the nodes of the cluster.
func (c *Client) ListNodes(ctx context.Context) (api.NodeList, error) {
	return get[api.NodeList](ctx, c, "/v1/nodes", nil)
}

// RotateKey rotates the root key, or begins to rotate a tenant's data key.
func (c *Client) RotateKey(ctx context.Context, req api.RotateKey) (api.KeyStatus, error) {
	return post[api.KeyStatus](ctx, c, "/v1/keys/rotate", req)
}

// KeyStatus describes the root key, and a tenant's data key unless tenant is empty.
func (c *Client) KeyStatus(ctx context.Context, tenant string) (api.KeyStatus, error) {
	return get[api.KeyStatus](ctx, c, "/v1/keys", api.Query{Tenant: tenant}.Params())
}
