// Package manual holds the tests that keep the manual true: they run its
// commands, follow its links and read its settings. testdata/README.md says how
// a page gets what its commands take for granted.
package manual
