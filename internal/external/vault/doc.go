// Package vault reaches outside vaults, behind the three operations set, get
// and remove, and the key services that can hold the root key.
package vault
