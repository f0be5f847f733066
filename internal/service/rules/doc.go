// Package rules keeps rules and named schemas, and says which values break them: for one request,
// and for all the requests that a scope reaches.
package rules
