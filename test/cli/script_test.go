package cli_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli"
	"github.com/keywell-project/keywell/internal/cli/agentcmd"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/servertest"
)

// TestMain puts this test binary on the PATH as keywell and as keywell-agent.
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){
		"keywell":       func() { os.Exit(cli.Main(os.Args[1:])) },
		"keywell-agent": func() { os.Exit(agentcmd.Main(os.Args[1:])) },
	})
}

// TestScripts gives each script a home and a server of its own, as its admin.
func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata",
		Setup: func(env *testscript.Env) error {
			for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData"} {
				env.Setenv(name, filepath.Join(env.WorkDir, "home"))
			}
			env.Setenv("TZ", "UTC")
			env.Values[testKey{}] = env.T()
			s := servertest.Start(env.T().(testing.TB))
			env.Setenv("KEYWELL_ADDR", s.URL)
			env.Setenv("KEYWELL_TOKEN", s.Settings.AdminToken)
			env.Setenv("DATA", s.Settings.DataDir)
			env.Setenv("ROOT_KEY", s.Settings.RootKey)
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"capture": capture,
			"bytes":   writeBytes,
			"serve":   serveAnother,
			"status":  exitsWith,
			"meddle":  meddle,
		},
	})
}

type testKey struct{}

// capture NAME PATTERN sets a variable to the pattern's group in the last output.
func capture(ts *testscript.TestScript, _ bool, args []string) {
	match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(ts.ReadFile("stdout") + ts.ReadFile("stderr"))
	if match == nil {
		ts.Fatalf("the output has no %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}

// bytes FILE TEXT writes text with Go's escapes, and adds no line break.
func writeBytes(ts *testscript.TestScript, _ bool, args []string) {
	text, err := strconv.Unquote(fmt.Sprintf(`"%s"`, args[1]))
	ts.Check(err)
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(text), 0o600))
}

// serve NAME [ENV...] starts another server, on which those environments require
// review, and sets NAME_ADDR and NAME_TOKEN.
func serveAnother(ts *testscript.TestScript, _ bool, args []string) {
	s := servertest.Start(ts.Value(testKey{}).(testing.TB), func(settings *server.Settings) { settings.RequireReview = args[1:] })
	ts.Setenv(args[0]+"_ADDR", s.URL)
	ts.Setenv(args[0]+"_TOKEN", s.Settings.AdminToken)
}

// status N COMMAND... runs a command that must fail with that status.
func exitsWith(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("got %v, want the status %s", err, args[0])
	}
}

// meddle puts a proxy before the server. It lets another writer in just before
// each change set that is no dry run: to the secret db if the set has secrets,
// else to the set's first bundle.
func meddle(ts *testscript.TestScript, _ bool, _ []string) {
	t := ts.Value(testKey{}).(testing.TB)
	target, err := url.Parse(ts.Getenv("KEYWELL_ADDR"))
	ts.Check(err)
	other, err := client.New(client.Settings{Addr: target.String(), Token: ts.Getenv("KEYWELL_TOKEN")})
	ts.Check(err)
	proxy := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(target)
		if r.In.URL.RequestURI() != "/v1/changes" {
			return
		}
		var set api.ChangeSet
		body, _ := io.ReadAll(r.Out.Body) // a short one does not decode
		r.Out.Body = io.NopCloser(bytes.NewReader(body))
		err := json.Unmarshal(body, &set)
		if err == nil && len(set.Secrets) > 0 {
			_, err = other.PutSecret(t.Context(), api.PutSecret{Path: "db", Values: api.Values(`{"password":"meddled"}`)})
		} else if err == nil {
			items := []api.Item{{Key: "meddled", Value: json.RawMessage("true")}}
			_, err = other.MergeBundle(t.Context(), set.Bundles[0].Scope, api.WriteBundle{Items: items}, client.WriteOptions{})
		}
		if err != nil {
			t.Error(err)
		}
	}})
	ts.Defer(proxy.Close)
	ts.Setenv("KEYWELL_ADDR", proxy.URL)
}
