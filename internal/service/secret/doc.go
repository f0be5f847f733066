// Package secret keeps numbered, immutable versions of secrets, sealed under
// their tenant's key or kept in an outside vault.
package secret
