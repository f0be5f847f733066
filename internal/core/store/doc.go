// Package store keeps Keywell's rows. It knows nothing of rights or keys: what
// must stay private reaches it sealed.
package store
