// Package admin has what operators and a tenant's admins manage: tenants, tokens and policies, and the lists
// of nodes, timers and audit records. It also gives an empty database its first revision.
package admin
