package store

import (
	"context"
	"time"
)

// receiptLife is how long an idempotency key stays used.
const receiptLife = 24 * time.Hour

// Receipt is the result of a write that came with an idempotency key.
type Receipt struct {
	Name []byte
	// Tenant is the one whose key seals it, or empty for the shared key.
	Tenant string
	Sealed []byte
}

func (r *Receipt) columns() []any { return []any{&r.Name, &r.Tenant, &r.Sealed} }

const selectReceipts = `SELECT name, tenant, sealed FROM receipts WHERE sealed IS NOT NULL`

func lapsedBy(now time.Time) int64 { return micros(now.Add(-receiptLife)) }

// Receipt returns a receipt, unless it has lapsed.
func (r Reader) Receipt(ctx context.Context, name []byte, now time.Time) (*Receipt, error) {
	return one(ctx, r, (*Receipt).columns, selectReceipts+` AND name = $1 AND created_at > $2`, name, lapsedBy(now))
}

// SaveReceipt stores a receipt in place of a lapsed one. Each other tenant that
// it tells of gets a row without content, so that it ends with any of them.
func (tx *Tx) SaveReceipt(r Receipt, others []string) {
	tx.exec(`DELETE FROM receipts WHERE name = $1`, r.Name)
	tx.exec(`INSERT INTO receipts (name, tenant, created_at, sealed) VALUES ($1, $2, $3, $4)`, r.Name, r.Tenant, micros(tx.Now), r.Sealed)
	for _, tenant := range others {
		tx.exec(`INSERT INTO receipts (name, tenant, created_at) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`,
			r.Name, tenant, micros(tx.Now))
	}
}

// ReceiptsOf returns up to limit receipts under a tenant's key that follow a
// name, but none whose content starts with prefix.
func (r Reader) ReceiptsOf(ctx context.Context, tenant string, prefix, after []byte, limit int) ([]Receipt, error) {
	// A nil slice would be NULL, which nothing follows.
	return all(ctx, r, (*Receipt).columns,
		selectReceipts+` AND tenant = $1 AND name > $2 AND substr(sealed, 1, $3) <> $4 ORDER BY name LIMIT $5`,
		tenant, append([]byte{}, after...), len(prefix), prefix, limit)
}

// ResealReceipt replaces a receipt's content.
func (tx *Tx) ResealReceipt(r Receipt) {
	tx.exec(`UPDATE receipts SET sealed = $1 WHERE name = $2 AND tenant = $3`, r.Sealed, r.Name, r.Tenant)
}

// HasLapsedReceipts reports whether [Tx.TrimReceipts] has work.
func (r Reader) HasLapsedReceipts(ctx context.Context, now time.Time) (bool, error) {
	found, err := number(ctx, r, `SELECT 1 FROM receipts WHERE created_at <= $1 LIMIT 1`, lapsedBy(now))
	return found > 0, err
}

// TrimReceipts removes up to limit receipts that had lapsed by a time.
func (tx *Tx) TrimReceipts(by time.Time, limit int) {
	tx.exec(`DELETE FROM receipts WHERE name IN (SELECT name FROM receipts WHERE created_at <= $1 LIMIT $2)`, lapsedBy(by), limit)
}
