// Package mirror follows the change log and keeps what every request needs
// (keys, tenants, tokens, policies, rules and current bundles) in an immutable View of one
// revision. Reading it takes no lock and no query. When the database is away
// the View goes stale, and the mirror knows for how long.
//
// It imports api, syntax, durable, expression, changelog, seal and store.
package mirror
