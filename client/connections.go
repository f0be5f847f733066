package client

import (
	"context"
	"net/http"
	"net/url"

	"github.com/keywell-project/keywell/api"
)

func credentialPath(ref api.CredentialRef) string {
	return "/v1/credentials/" + url.PathEscape(ref.DataSource) + "/" + url.PathEscape(ref.Variable)
}

// PutCredential makes the next version of a credential.
func (c *Client) PutCredential(ctx context.Context, ref api.CredentialRef, req api.PutCredential) (api.Credential, error) {
	return call[api.Credential](ctx, c, request{method: http.MethodPut, path: credentialPath(ref), body: req})
}

// GetCredential returns the current version of a credential.
func (c *Client) GetCredential(ctx context.Context, ref api.CredentialRef) (api.Credential, error) {
	return get[api.Credential](ctx, c, credentialPath(ref), nil)
}

// CreateConnection registers a database. Its secret need not exist yet.
func (c *Client) CreateConnection(ctx context.Context, req api.CreateConnection) (api.Connection, error) {
	return post[api.Connection](ctx, c, "/connections", req)
}

// ListConnections returns a page of the tenant's connections.
func (c *Client) ListConnections(ctx context.Context, page Page) (api.ConnectionList, error) {
	return get[api.ConnectionList](ctx, c, "/connections", page.params())
}

// DeleteConnection removes a connection, and leaves its secret.
func (c *Client) DeleteConnection(ctx context.Context, name string) error {
	_, err := call[struct{}](ctx, c, request{method: http.MethodDelete, path: "/connections/" + url.PathEscape(name)})
	return err
}

// ConnectionDSN returns a connection's string, with the current password.
func (c *Client) ConnectionDSN(ctx context.Context, name string) (api.ConnectionDSN, error) {
	return post[api.ConnectionDSN](ctx, c, "/connections/"+url.PathEscape(name)+"/dsn", nil)
}

// Discover has the server list the tables of a connection to PostgreSQL.
func (c *Client) Discover(ctx context.Context, name string) (api.Discovered, error) {
	return post[api.Discovered](ctx, c, "/connections/"+url.PathEscape(name)+"/discover", nil)
}
