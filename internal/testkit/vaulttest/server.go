package vaulttest

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keywell-project/keywell/internal/external/vault"
)

// Token is the credential that the services take.
const Token = "vault-test-token"

// patience is the timeout of a service that no test makes hang.
const patience = 30 * time.Second

// Server is a vault and a key service, with what their other users can do.
type Server struct {
	Settings   vault.Settings
	KeyService vault.KeyServiceSettings

	outsider
}

// An outsider uses a service without Keywell.
type outsider interface {
	// Entries returns the sorted names of all that is not gone for good.
	Entries() []string
	// Put makes a new version of an entry. For KV, text is a JSON object.
	Put(entry, text string)
	// Delete deletes an entry in the way that can be undone.
	Delete(entry string)
	// RotateKey gives the key service's key a new version.
	RotateKey()
}

// object is a JSON object to be sent.
type object = map[string]any

// reply is an answer that has not been sent yet.
type reply struct {
	status int
	body   any
}

func (r reply) send(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(r.status)
	if r.body != nil {
		_ = json.NewEncoder(w).Encode(r.body) // the client may have gone
	}
}

func tempFile(t testing.TB, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
