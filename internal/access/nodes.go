package access

import (
	"context"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/store"
)

const (
	reportEvery = 10 * time.Second
	silentAfter = 3 * reportEvery
	forgetAfter = time.Hour
)

// Report keeps this node in the list of nodes, until ctx ends. A report that fails
// needs no log line, for the outage has its own.
func (g *Gate) Report(ctx context.Context, version string) {
	self := api.Node{Name: g.Audit.Node, Version: version, StartedAt: g.Now()}
	for ctx.Err() == nil {
		self.Revision = g.Mirror.View().Revision
		_ = g.DB.Write(ctx, func(_ context.Context, tx *store.Tx) error {
			tx.SaveNode(self, tx.Now.Add(-forgetAfter))
			return nil
		})
		select {
		case <-ctx.Done():
		case <-time.After(reportEvery):
		}
	}
	if g.Mirror.Outage() == nil {
		_ = g.DB.Write(context.WithoutCancel(ctx), func(_ context.Context, tx *store.Tx) error {
			tx.DeleteNode(self.Name)
			return nil
		})
	}
}

// Nodes lists the cluster's.
func (g *Gate) Nodes(ctx context.Context, c *Caller) (api.NodeList, error) {
	return Do(c, "node.list", "", func(*Action) (list api.NodeList, err error) {
		if err := c.NeedRole("list nodes", "", api.RoleAuditor); err != nil {
			return list, err
		}
		list.Nodes, err = g.DB.Nodes(ctx)
		for i, n := range list.Nodes {
			list.Nodes[i].Silent = g.Now().Sub(n.SeenAt) > silentAfter
		}
		return list, err
	})
}
