package authn_test

import (
	"crypto/sha256"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/keywell-project/keywell/internal/core/authn"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const audience = "https://keywell.example"

type claims = map[string]any

// signedBy returns a valid JWT of the service, but for changes. Nil removes a claim.
func signedBy(t *testing.T, key jose.JSONWebKey, issuer string, changes claims) string {
	all := claims{"iss": issuer, "aud": audience, "sub": daemontest.ServiceClient, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(all, changes)
	maps.DeleteFunc(all, func(_ string, value any) bool { return value == nil })
	return daemontest.Sign(t, key, all)
}

func TestADelegatedTokenNamesItsActingParties(t *testing.T) {
	t.Parallel()
	key, file := daemontest.NewSigningKey(t), filepath.Join(t.TempDir(), "keys.json")
	WantCode(t, os.WriteFile(file, []byte(`{"keys":[`+string(Must(key.Public().MarshalJSON()))+`]}`), 0o600), "")
	oidc := Must(authn.NewOIDC([]authn.Issuer{{Issuer: "ci", Audience: audience, JWKSFile: file}}, t.TempDir(), nil, slog.Default()))
	jwt := signedBy(t, key, "ci", claims{"act": claims{"sub": "gateway", "act": claims{"client_id": "portal"}}})
	if who := Must(oidc.Verify(t.Context(), jwt, sha256.Sum256([]byte(jwt)), time.Now, false)); who.ActingParty != "gateway,portal" {
		t.Errorf("got %q", who.ActingParty)
	}
}
