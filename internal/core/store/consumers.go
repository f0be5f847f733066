package store

import (
	"context"
	"time"
)

// NodeLease starts the name of the lease that a node keeps while it has consumers.
const NodeLease = "node "

// Consumer is a watch that names an instance. Its changes are no revisions.
type Consumer struct {
	ID, Tenant string
	// Node names the lease of the node that it last watched at.
	Node      string
	Connected bool
	SeenAt    time.Time
	// Watch, Applied and Failed are sealed. The last two may be nil.
	Watch, Applied, Failed []byte
	// NodeUntil is when that lease runs out. Only queries set it.
	NodeUntil time.Time
}

func (c *Consumer) columns() []any {
	return []any{&c.ID, &c.Tenant, &c.Node, flag{&c.Connected}, instant{&c.SeenAt}, &c.Watch, &c.Applied, &c.Failed, instant{&c.NodeUntil}}
}

const selectConsumers = `SELECT c.id, c.tenant, c.node, c.connected, c.seen_at, c.watch, c.applied, c.failed, coalesce(l.expires_at, 0)
	FROM consumers c LEFT JOIN leases l ON l.name = c.node`

// Consumer returns one consumer.
func (r Reader) Consumer(ctx context.Context, id string) (*Consumer, error) {
	return one(ctx, r, (*Consumer).columns, selectConsumers+` WHERE c.id = $1`, id)
}

// Consumers returns those of a tenant, or with "" all.
func (r Reader) Consumers(ctx context.Context, tenant string) ([]Consumer, error) {
	return all(ctx, r, (*Consumer).columns, selectConsumers+` WHERE `+among("c.tenant", tenant), tenant)
}

// ConnectConsumer notes an open watch, and keeps what the consumer has acknowledged.
func (tx *Tx) ConnectConsumer(c Consumer) {
	tx.exec(`INSERT INTO consumers (id, tenant, node, connected, seen_at, watch) VALUES ($1, $2, $3, 1, $4, $5)
		ON CONFLICT (id) DO UPDATE SET node = excluded.node, connected = 1, seen_at = excluded.seen_at, watch = excluded.watch`,
		c.ID, c.Tenant, c.Node, micros(tx.Now), c.Watch)
}

// DisconnectConsumer notes the end of a watch, unless another node has it by now.
func (tx *Tx) DisconnectConsumer(id, node string) {
	tx.exec(`UPDATE consumers SET connected = 0, seen_at = $1 WHERE id = $2 AND node = $3`, micros(tx.Now), id, node)
}

// AckConsumer sets what a consumer has applied, and what it has refused since.
func (tx *Tx) AckConsumer(id string, applied, failed []byte) {
	tx.exec(`UPDATE consumers SET applied = $1, failed = $2, seen_at = $3 WHERE id = $4`, applied, failed, micros(tx.Now), id)
}

// FailConsumer sets what a consumer has refused.
func (tx *Tx) FailConsumer(id string, failed []byte) {
	tx.exec(`UPDATE consumers SET failed = $1, seen_at = $2 WHERE id = $3`, failed, micros(tx.Now), id)
}

// SweepConsumers removes those that were gone by a time, and their nodes' leases.
func (tx *Tx) SweepConsumers(by time.Time) {
	tx.exec(`DELETE FROM leases WHERE name LIKE '`+NodeLease+`%' AND expires_at < $1`, micros(by))
	tx.exec(`DELETE FROM consumers WHERE seen_at < $1 AND (connected = 0 OR node NOT IN (SELECT name FROM leases))`, micros(by))
}
