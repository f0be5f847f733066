//go:build compat && linux

package e2e_test

import (
	"debug/buildinfo"
	"debug/elf"
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const tag = "v0.99.0"

func run(t *testing.T, dir string, env []string, line string) string {
	t.Helper()
	output, err := shell(dir, env, line).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", line, err, output)
	}
	return strings.TrimSpace(string(output))
}

// cloneRelease commits the checkout's files, as they are now, to a new
// repository with a tag, and returns a clone of its URL.
func cloneRelease(t *testing.T, env []string) string {
	daemontest.Find(t, "git")
	dir := t.TempDir()
	// Under a git hook these would lead back to the checkout's own repository.
	env = slices.DeleteFunc(slices.Clone(env), func(pair string) bool { return strings.HasPrefix(pair, "GIT_") })
	run(t, dir, append(env, "CHECKOUT="+Must(filepath.Abs(checkout))), `set -e
		git init -q origin
		cd origin
		git config user.name test
		git config user.email test@example.com
		git config gc.auto 0
		mkdir -p .git/info
		echo /.tools >>.git/info/exclude
		git --work-tree="$CHECKOUT" add --all
		git commit -q -m Release
		git tag `+tag+`
		git clone -q "file://$PWD" ../clone`)
	return filepath.Join(dir, "clone")
}

// useInstalled follows the README with the keywell on PATH, once the clone is gone.
func useInstalled(t *testing.T, clone string, env []string) {
	t.Helper()
	WantCode(t, os.RemoveAll(clone), "")
	elsewhere := t.TempDir()
	if got := run(t, elsewhere, env, "keywell version"); !strings.HasPrefix(got, "keywell "+tag+" (") {
		t.Errorf("the release of %s says %q", tag, got)
	}
	follow(t, elsewhere, env, "keywell dev", readExample(t).steps)
}

func TestGoInstallFromACloneRunsTheREADMEsExample(t *testing.T) {
	// With the flags of a release, the two tests compile the packages once.
	env := append(newUser(t), "CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=auto")
	clone := cloneRelease(t, env)
	run(t, clone, env, readExample(t).install)
	useInstalled(t, clone, env)
}

func TestTheLinuxArchiveRunsTheREADMEsExample(t *testing.T) {
	syft := daemontest.Find(t, "syft", Must(filepath.Abs(checkout+"/.tools/syft/bin")))
	env := append(newUser(t), "VERSION=", "MAKEFLAGS=", "SYFT_DIR="+filepath.Dir(syft))
	clone := cloneRelease(t, env)
	// With the checkout's Syft on its PATH, the clone installs none.
	run(t, clone, env, `PATH="$SYFT_DIR:$PATH" make dist PLATFORMS=linux/`+runtime.GOARCH)

	dist, name := filepath.Join(clone, "dist"), "keywell_"+tag+"_linux_"+runtime.GOARCH
	agentName := strings.Replace(name, "keywell", "keywell-agent", 1)
	want := name + ".spdx.json: OK\n" + name + ".tar.gz: OK\n" + agentName + ".spdx.json: OK\n" + agentName + ".tar.gz: OK"
	if got := run(t, dist, env, "LC_ALL=C sha256sum --check SHA256SUMS"); got != want {
		t.Errorf("the checksums give %q", got)
	}
	run(t, dist, env, "tar -xzf "+name+".tar.gz && cmp "+name+"/LICENSE ../LICENSE")
	program := filepath.Join(dist, name, "keywell")
	wantStatic(t, program)
	wantEveryModule(t, filepath.Join(dist, name+".spdx.json"), program)

	run(t, dist, env, "tar -xzf "+agentName+".tar.gz && cmp "+agentName+"/LICENSE ../LICENSE")
	agent := filepath.Join(dist, agentName, "keywell-agent")
	wantStatic(t, agent)
	wantEveryModule(t, filepath.Join(dist, agentName+".spdx.json"), agent)
	if size := Must(os.Stat(agent)).Size(); size > 20_000_000 {
		t.Errorf("keywell-agent has %d bytes, which is over 20 MB", size)
	}
	if got := run(t, dist, env, agentName+"/keywell-agent version"); !strings.HasPrefix(got, "keywell-agent "+tag+" (") {
		t.Errorf("the agent of %s says %q", tag, got)
	}

	run(t, dist, env, "mv "+name+`/keywell "$GOBIN"`)
	useInstalled(t, clone, env)
}

func wantStatic(t *testing.T, program string) {
	t.Helper()
	file := Must(elf.Open(program))
	defer file.Close()
	if slices.ContainsFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_INTERP }) {
		t.Errorf("the program needs a loader, and %v", Must(file.ImportedLibraries()))
	}
}

func wantEveryModule(t *testing.T, bill, program string) {
	t.Helper()
	type entry struct{ Name, VersionInfo string }
	var spdx struct{ Packages []entry }
	WantCode(t, json.Unmarshal(Must(os.ReadFile(bill)), &spdx), "")
	info := Must(buildinfo.ReadFile(program))
	for _, module := range append(info.Deps, &info.Main) {
		if !slices.Contains(spdx.Packages, entry{module.Path, module.Version}) {
			t.Errorf("the bill of materials lacks %s %s", module.Path, module.Version)
		}
	}
}
