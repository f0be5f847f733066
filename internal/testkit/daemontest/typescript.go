//go:build compat

package daemontest

import (
	"os"
	"path/filepath"
	"testing"
)

// TypeScriptSDK returns a directory whose only npm package is the SDK, from its tarball.
func TypeScriptSDK(t testing.TB) string {
	t.Helper()
	dir := installed(t, "typescript-sdk")
	// Reading the stamp keeps go test from reusing the result of another build.
	_, err := os.ReadFile(filepath.Join(dir, "stamp"))
	check(t, err)
	return dir
}

// TypeScriptTools returns a directory with the SDK's development dependencies.
func TypeScriptTools(t testing.TB) string {
	t.Helper()
	return installed(t, "typescript-tools")
}

// ConsoleTools returns a directory with Playwright and axe.
func ConsoleTools(t testing.TB) string {
	t.Helper()
	return installed(t, "console-tools")
}
