// Package buildinfo tells the version of the running program.
package buildinfo

import "runtime/debug"

// release is set by the linker, in scripts/dist.
var release string

// Version is that of the release, or else what the Go toolchain derived from the
// tag or the commit.
func Version() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
