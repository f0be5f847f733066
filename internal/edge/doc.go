// Package edge has what every protocol over HTTP does before and after its own
// work: finding out who calls, and seeing that a refusal is audited and logged.
//
// It imports access.
package edge
