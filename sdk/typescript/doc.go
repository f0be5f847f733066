// Package typescript has no Go code but tests. They start real servers for the
// npm package in this directory, as scripts/install-typescript-sdk has packed
// and installed it.
package typescript
