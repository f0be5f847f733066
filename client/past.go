package client

import (
	"context"
	"net/http"
	"net/url"

	"github.com/keywell-project/keywell/api"
)

// SnapshotData returns what a query got at a moment, with a checksum.
func (c *Client) SnapshotData(ctx context.Context, moment api.Moment) (api.SnapshotData, error) {
	params := moment.Query.Params()
	if moment.At != "" {
		params.Set("at", moment.At)
	}
	return get[api.SnapshotData](ctx, c, "/v1/snapshot", params)
}

func snapshotPath(name string) string { return "/v1/snapshots/" + url.PathEscape(name) }

// CreateSnapshot gives a revision a name. For a client with a tenant, the
// snapshot covers that tenant's bundles alone.
func (c *Client) CreateSnapshot(ctx context.Context, req api.CreateSnapshot) (api.Snapshot, error) {
	return post[api.Snapshot](ctx, c, "/v1/snapshots", req)
}

// ListSnapshots returns a page of the snapshots of the client's tenant or,
// without one, of those that cover everything.
func (c *Client) ListSnapshots(ctx context.Context, page Page) (api.SnapshotList, error) {
	return get[api.SnapshotList](ctx, c, "/v1/snapshots", page.params())
}

// DeleteSnapshot removes a snapshot's name. No history goes with it.
func (c *Client) DeleteSnapshot(ctx context.Context, name string) (api.Committed, error) {
	return call[api.Committed](ctx, c, request{method: http.MethodDelete, path: snapshotPath(name)})
}

// Drift returns what has changed since a snapshot. within, unless empty, is as
// in [api.RollbackSnapshot].
func (c *Client) Drift(ctx context.Context, name, within string) (api.Drift, error) {
	params := url.Values{}
	if within != "" {
		params.Set("within", within)
	}
	return get[api.Drift](ctx, c, snapshotPath(name)+"/drift", params)
}

// RollbackSnapshot gives the bundles what they had in a snapshot, as new
// versions in one revision.
func (c *Client) RollbackSnapshot(ctx context.Context, name string, req api.RollbackSnapshot, dryRun bool) (api.ChangeSetWritten, error) {
	return call[api.ChangeSetWritten](ctx, c, request{
		method: http.MethodPost, path: snapshotPath(name) + "/rollback", params: dryRunParams(dryRun), body: req,
	})
}
