package cli_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

const (
	anyPort    = "KEYWELL_LISTEN=127.0.0.1:0"
	servingURL = `"msg":"serving","url":"([^"]+)"`
)

func writeTemp(t *testing.T, name, text string) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

func TestServerTakesItsRootKeyFromAnyOfThreeVariables(t *testing.T) {
	t.Parallel()
	const token = "an-admin-token-of-twenty"
	u := newUser(t, anyPort, "KEYWELL_DATA="+t.TempDir(), "KEYWELL_ADMIN_TOKEN="+token, "KEYWELL_TOKEN="+token)
	line := u.succeeds("keygen")
	key := strings.TrimSpace(line)

	for i, variable := range []string{
		"KEYWELL_ROOT_KEY=" + key, "KEYWELL_ROOT_KEY_FILE=" + writeTemp(t, "key", line), "RUNTIMEDB_SECRET_KEY=" + key,
	} {
		server := u.with(variable).starts("server")
		admin := u.with("KEYWELL_ADDR=" + server.prints(servingURL))
		if i == 0 {
			admin.succeeds("secret", "put", "db", "password=hunter2")
		}
		wantMatch(t, admin.succeeds("secret", "get", "db"), "hunter2")

		for line := range strings.Lines(server.stopsOn(syscall.SIGTERM)) {
			if !json.Valid([]byte(line)) || strings.Contains(line, key) || strings.Contains(line, token) {
				t.Errorf("a line of the log is not JSON, or has a credential: %s", line)
			}
		}
	}
	u.with("KEYWELL_ROOT_KEY="+u.succeeds("keygen")).fails(1, "does not match the data", "server")
}

func TestServerSaysWhyItCannotStart(t *testing.T) {
	t.Parallel()
	keyless := newUser(t, anyPort, "KEYWELL_DATA="+t.TempDir())
	key := strings.TrimSpace(keyless.succeeds("keygen"))
	u := keyless.with("KEYWELL_ROOT_KEY=" + key)

	keyless.fails(1, "KEYWELL_ROOT_KEY is not set.*keywell keygen", "server")
	keyless.with("KEYWELL_ROOT_KEY_FILE="+writeTemp(t, "key", "\n")).fails(1, "is empty", "server")
	keyless.with("KEYWELL_ROOT_KEY_FILE="+key).fails(1,
		"^keywell: reading the file that KEYWELL_ROOT_KEY_FILE names: [A-Za-z .]+$", "server")
	u.with("KEYWELL_ROOT_KEY_FILE=key").fails(1, "unset one", "server")
	u.with("KEYWELL_DATA=").fails(1, "--data is required", "server")
	u.with("KEYWELL_INSECURE_HTTP=perhaps").fails(2, "KEYWELL_INSECURE_HTTP is not a valid bool", "server")
	u.with("KEYWELL_CONFIG="+writeTemp(t, "settings.yaml", "protectedEnv: [a]")).fails(1, "protectedEnv is not a setting", "server")
	u.fails(1, "--listen must be HOST:PORT", "server", "--listen", "the flag wins")

	server := u.starts("server")
	server.prints(servingURL)
	u.fails(1, "in use by another keywell server", "server")
	wantMatch(t, server.stopsOn(os.Interrupt), `"msg":"stopped"`)
}
