// Package demo fills a server with a small made-up company, and runs its services.
// It is all of `keywell dev --demo`.
package demo
