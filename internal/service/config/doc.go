// Package config writes bundles: directly, as drafts, in change sets, and back to a snapshot.
//
// A write is first planned and validated against the rules on a snapshot of the state, outside the transaction,
// so that a slow rule holds up no other writer. The transaction checks that what was validated still stands.
// A preview or a dry run is the first half alone.
package config
