// Package accesscmd has the commands about who may do what, and who did: login,
// logout, whoami, token, policy, tenant and audit.
package accesscmd
