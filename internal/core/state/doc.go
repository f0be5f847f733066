// Package state follows the change log and keeps what every request needs
// (keys, tenants, tokens, policies, rules and current bundles) in an immutable Snapshot of one
// revision. Reading it takes no lock and no query. When the database is away
// the Snapshot goes stale, and the state knows for how long.
package state
