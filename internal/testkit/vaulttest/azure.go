package vaulttest

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/internal/external/vault"
)

// AzureVault stands in for an Azure Key Vault with soft delete, over TLS. It
// follows the REST reference.
type AzureVault struct {
	Server

	t           testing.TB
	mu          sync.Mutex
	secrets     map[string]*azureSecret
	deleteSlow  bool
	purgeDenial string
	keys        map[string]*rsa.PrivateKey
	currentKey  string
}

// Azure starts an AzureVault.
func Azure(t testing.TB, name string) *AzureVault {
	t.Helper()
	a := &AzureVault{t: t, secrets: map[string]*azureSecret{}, keys: map[string]*rsa.PrivateKey{}}
	a.RotateKey()
	mux := http.NewServeMux()
	mux.Handle("PUT /secrets/{name}", a.handle(a.set))
	mux.Handle("GET /secrets/{name}", a.handle(a.get))
	mux.Handle("GET /secrets/{name}/{version...}", a.handle(a.get))
	mux.Handle("DELETE /secrets/{name}", a.handle(a.delete))
	mux.Handle("DELETE /deletedsecrets/{name}", a.handle(a.purge))
	mux.Handle("POST /keys/{name}/wrapkey", a.handle(a.wrap))
	mux.Handle("POST /keys/{name}/{version}/unwrapkey", a.handle(a.unwrap))
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// The current version is an empty part of the path, which mux would redirect.
		r.URL.Path = strings.ReplaceAll(r.URL.Path, "//", "/")
		mux.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	tokenFile, caFile := tempFile(t, Token), CAFile(t, server)
	a.Server = Server{
		Settings: vault.Settings{Name: name, Type: "azure", Address: server.URL, TokenFile: tokenFile, CAFile: caFile, Timeout: patience},
		KeyService: vault.KeyServiceSettings{
			Type: "azure", Address: server.URL, TokenFile: tokenFile, CAFile: caFile, Key: "root", Timeout: patience,
		},
		outsider: a,
	}
	return a
}

// CAFile returns the path of a file that holds a server's certificate.
func CAFile(t testing.TB, server *httptest.Server) string {
	t.Helper()
	return tempFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
}

// azureRequest has the fields of every request's body, and the parts of its path.
type azureRequest struct {
	Value, Alg string

	name, version string
}

var azureName = regexp.MustCompile(`^[0-9a-z-]{1,127}$`)

// handle runs apply under the lock.
func (a *AzureVault) handle(apply func(azureRequest) reply) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		request := azureRequest{name: strings.ToLower(r.PathValue("name")), version: r.PathValue("version")}
		hasBody := r.Method == http.MethodPut || r.Method == http.MethodPost
		switch {
		case r.Header.Get("Authorization") != "Bearer "+Token:
			w.Header().Set("WWW-Authenticate", `Bearer authorization="https://login.invalid/tenant", resource="https://vault.invalid"`)
			azureError(http.StatusUnauthorized, "Unauthorized", "").send(w)
		case !r.URL.Query().Has("api-version"), !azureName.MatchString(request.name),
			hasBody && json.NewDecoder(r.Body).Decode(&request) != nil:
			azureError(http.StatusBadRequest, "BadParameter", "").send(w)
		default:
			a.mu.Lock()
			defer a.mu.Unlock()
			apply(request).send(w)
		}
	}
}

func azureError(status int, code, innerCode string) reply {
	body := object{"code": code, "message": "The stand-in refuses."}
	if innerCode != "" {
		body["innererror"] = object{"code": innerCode}
	}
	return reply{status, object{"error": body}}
}

func newAzureVersion() string {
	id := make([]byte, 16)
	rand.Read(id)
	return hex.EncodeToString(id)
}
