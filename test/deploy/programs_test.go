//go:build compat

package deploy_test

import (
	"errors"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const deployDir = "../../deploy/"

// tool returns a command of a program on PATH, or of one that
// scripts/install-deploy-tools has installed.
func tool(t *testing.T, program string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(daemontest.Find(t, program, Must(filepath.Abs("../../.tools/deploy/bin"))), args...)
	cmd.Env = Environ(t)
	return cmd
}

// succeed returns the standard output of a command that must succeed.
func succeed(t *testing.T, cmd *exec.Cmd) []byte {
	t.Helper()
	output, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		output = append(output, exit.Stderr...)
	}
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
	return output
}

func read(file string) string { return string(Must(os.ReadFile(file))) }

func write(t *testing.T, file, text string) string {
	t.Helper()
	WantCode(t, os.MkdirAll(filepath.Dir(file), 0o700), "")
	WantCode(t, os.WriteFile(file, []byte(text), 0o600), "")
	return file
}

func answers(c *http.Client, url string) bool {
	reply, err := c.Get(url)
	return err == nil && reply.Body.Close() == nil && reply.StatusCode == http.StatusOK
}

// page returns the body at a URL, or nothing while that does not answer.
func page(url string) string {
	reply, err := http.Get(url)
	if err != nil {
		return ""
	}
	defer reply.Body.Close()
	return string(Must(io.ReadAll(reply.Body)))
}

// wantServing fails the test unless a node stores a secret and gives it back.
func wantServing(t *testing.T, settings client.Settings) {
	t.Helper()
	c := Must(client.New(settings))
	Must(c.PutSecret(t.Context(), api.PutSecret{Path: "db", Values: api.Values(`{"password":"hunter2"}`)}))
	WantJSON(t, Must(c.GetSecret(t.Context(), api.SecretVersion{Path: "db"})).Values, `{"password":"hunter2"}`)
}
