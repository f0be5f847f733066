// Package config keeps bundles and their versions, holds writes to the rules,
// and resolves a request into the values that apply to it: now, in the past, or
// after a write that is only rehearsed.
package config
