// Package maintenance keeps a cluster's stored data in order while it serves. [Keys] rotates encryption keys.
// [Trimmer] removes what has been kept long enough: the start of the change log, old versions of bundles and
// the receipts of idempotency keys. Every node trims, because doing it twice is harmless. [Outages] reports
// when the node loses its database and gets it back.
package maintenance
