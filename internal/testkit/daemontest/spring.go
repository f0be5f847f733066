//go:build compat

package daemontest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// SpringClient starts the Spring Boot application in scripts/spring-client. Its
// working directory has files, which maps names to contents.
func SpringClient(t testing.TB, files map[string]string, args ...string) *Process {
	t.Helper()
	home := installed(t, "spring-client")
	classes := filepath.Join(home, "classes") + string(filepath.ListSeparator) + filepath.Join(home, "jars", "*")
	jvm := []string{
		"-Xmx128m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData", "-Dfile.encoding=UTF-8", "-Dstdout.encoding=UTF-8",
		"-cp", classes, "billing.Billing",
	}
	cmd := exec.Command(Find(t, "java"), append(jvm, args...)...)
	cmd.Dir = t.TempDir()
	for name, content := range files {
		check(t, os.WriteFile(filepath.Join(cmd.Dir, name), []byte(content), 0o600))
	}
	return Start(t, cmd)
}
