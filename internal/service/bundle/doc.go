// Package bundle has what a bundle version holds: its items, how they are checked and sealed, and the key index
// that lets a search skip most bundles. Its [Reader] opens versions, and shows them and their history to callers.
// Writes are in config.
package bundle
