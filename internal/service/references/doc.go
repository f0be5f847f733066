// Package references finds the items of bundles that refer to a secret.
package references
