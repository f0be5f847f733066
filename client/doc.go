// Package client is Keywell's Go SDK.
//
// [Client.Live] gives a configuration that keeps itself up to date, secrets
// included. Read it with [Get] or [Bind], and act on changes with
// [Live.OnChange]. The other methods of [Client] each make one request.
//
// Package spiffe, below it, adds the SPIFFE Workload API, and package postgres a
// hook for pgx.
package client
