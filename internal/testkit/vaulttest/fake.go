package vaulttest

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/keywell-project/keywell/internal/external/vault"
)

// FakeVault stands in for HashiCorp Vault, with KV version 2 at "secret" and
// transit at "transit".
type FakeVault struct {
	Server

	mu sync.Mutex
	// entries holds the versions of each entry. A deleted one is nil.
	entries    map[string][]json.RawMessage
	intercept  func(op, entry string, proceed func()) int
	remade     int64
	keyVersion int
	// plaintexts holds what each ciphertext stands for.
	plaintexts map[string]string
}

// Fake starts a FakeVault. With its Settings a call that hangs ends after two
// seconds, and the circuit breaker lets the very next call try again.
func Fake(t testing.TB, name string) *FakeVault {
	t.Helper()
	f := &FakeVault{entries: map[string][]json.RawMessage{}, keyVersion: 1, plaintexts: map[string]string{}}
	server := httptest.NewServer(f.routes())
	// Unlike server.Close, this does not wait for an interceptor that blocks.
	t.Cleanup(func() { _ = server.Config.Close() })
	tokenFile := tempFile(t, Token)
	f.Server = Server{
		Settings: vault.Settings{
			Name: name, Type: "hashicorp", Address: server.URL, Mount: "secret", TokenFile: tokenFile,
			Timeout: 2 * time.Second, Pause: time.Nanosecond,
		},
		KeyService: vault.KeyServiceSettings{Type: "transit", Address: server.URL, Mount: "transit", TokenFile: tokenFile, Key: "root"},
		outsider:   f,
	}
	return f
}

// Entries returns the sorted names of the entries.
func (f *FakeVault) Entries() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Sorted(maps.Keys(f.entries))
}

// Put makes a new version of an entry, as a user outside would.
func (f *FakeVault) Put(entry, jsonObject string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.entries[entry] = append(f.entries[entry], json.RawMessage(jsonObject))
}

// Delete deletes an entry's current version, as `vault kv delete` does.
func (f *FakeVault) Delete(entry string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.entries[entry][len(f.entries[entry])-1] = nil
}

// Remake replaces an entry by a new one, whose versions start again at 1.
func (f *FakeVault) Remake(entry, jsonObject string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.remade++
	f.entries[entry] = []json.RawMessage{json.RawMessage(jsonObject)}
}

// RotateKey gives the transit key a new version.
func (f *FakeVault) RotateKey() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.keyVersion++
}

// Intercept passes each later request for op "set", "get" or "remove" to fn,
// until it is called with nil. The driver's retries are requests too.
//
// fn may block. It calls proceed to apply the operation: now, later from
// another goroutine, or never. It returns a status to answer with, or 0 for the
// real reply, for which the operation is applied if it has not been.
func (f *FakeVault) Intercept(fn func(op, entry string, proceed func()) (status int)) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.intercept = fn
}

// kvRequest has the fields of every request's body, and the version asked for.
type kvRequest struct {
	Data                  json.RawMessage
	Plaintext, Ciphertext string

	entry   string
	version int
}

func (f *FakeVault) routes() http.Handler {
	mux := http.NewServeMux()
	mux.Handle("POST /v1/secret/data/{entry...}", f.handle("set", f.set))
	mux.Handle("GET /v1/secret/data/{entry...}", f.handle("get", f.get))
	mux.Handle("DELETE /v1/secret/metadata/{entry...}", f.handle("remove", f.remove))
	mux.Handle("POST /v1/transit/encrypt/root", f.handle("", f.encrypt))
	mux.Handle("POST /v1/transit/decrypt/root", f.handle("", f.decrypt))
	for pattern, fixed := range map[string]reply{
		"GET /v1/sys/internal/ui/mounts/secret":  kvData(object{"path": "secret/", "type": "kv", "options": object{"version": "2"}}),
		"GET /v1/sys/internal/ui/mounts/transit": kvData(object{"path": "transit/", "type": "transit", "options": nil}),
		"GET /v1/sys/internal/ui/mounts/":        kvError(http.StatusForbidden, "preflight capability check returned 403"),
		"/":                                      kvError(http.StatusNotFound, "no handler for route"),
	} {
		mux.Handle(pattern, f.handle("", func(kvRequest) reply { return fixed }))
	}
	return mux
}

// handle runs apply under the lock. Without an op it is not intercepted.
func (f *FakeVault) handle(op string, apply func(kvRequest) reply) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Vault-Token") != Token {
			kvError(http.StatusForbidden, "permission denied").send(w)
			return
		}
		request := kvRequest{entry: r.PathValue("entry")}
		request.version, _ = strconv.Atoi(r.URL.Query().Get("version"))
		if r.Method == http.MethodPost && json.NewDecoder(r.Body).Decode(&request) != nil {
			kvError(http.StatusBadRequest, "failed to parse JSON input").send(w)
			return
		}
		proceed := sync.OnceValue(func() reply {
			f.mu.Lock()
			defer f.mu.Unlock()
			return apply(request)
		})
		f.mu.Lock()
		intercept := f.intercept
		f.mu.Unlock()
		if intercept != nil && op != "" {
			if status := intercept(op, request.entry, func() { proceed() }); status != 0 {
				kvError(status, "intercepted").send(w)
				return
			}
		}
		proceed().send(w)
	}
}

func (f *FakeVault) set(r kvRequest) reply {
	f.entries[r.entry] = append(f.entries[r.entry], r.Data)
	return kvData(object{"version": len(f.entries[r.entry])})
}

func (f *FakeVault) get(r kvRequest) reply {
	versions := f.entries[r.entry]
	if r.version == 0 {
		r.version = len(versions)
	}
	if r.version < 1 || r.version > len(versions) {
		return reply{http.StatusNotFound, object{"errors": []string{}}}
	}
	found := kvData(object{
		"data": versions[r.version-1], "metadata": object{"version": r.version, "created_time": time.Unix(f.remade, 0).UTC()},
	})
	if versions[r.version-1] == nil {
		found.status = http.StatusNotFound
	}
	return found
}

func (f *FakeVault) remove(r kvRequest) reply {
	delete(f.entries, r.entry)
	return reply{status: http.StatusNoContent}
}

func (f *FakeVault) encrypt(r kvRequest) reply {
	ciphertext := fmt.Sprintf("vault:v%d:%s", f.keyVersion, rand.Text())
	f.plaintexts[ciphertext] = r.Plaintext
	return kvData(object{"ciphertext": ciphertext})
}

func (f *FakeVault) decrypt(r kvRequest) reply {
	plaintext, known := f.plaintexts[r.Ciphertext]
	if !known {
		return kvError(http.StatusBadRequest, "cipher: message authentication failed")
	}
	return kvData(object{"plaintext": plaintext})
}

func kvData(data object) reply { return reply{http.StatusOK, object{"data": data}} }

func kvError(status int, message string) reply {
	return reply{status, object{"errors": []string{message}}}
}
