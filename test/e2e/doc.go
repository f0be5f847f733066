// Package e2e has the tests that need the built keywell command: those that
// kill it, and those that install it and follow the README.
package e2e
