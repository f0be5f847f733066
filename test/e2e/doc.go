// Package e2e has the tests that need the Go toolchain or the built keywell
// command: those that kill it, those that install it and follow the README, and
// one that imports its client.
package e2e
