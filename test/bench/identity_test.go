//go:build integration

package bench

import (
	"bytes"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/authn"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const actors = 1000

// readsBy stores secrets, and returns a read of each by an actor of its own.
// bearer returns the token of an actor who may read paths, or "" for none.
func readsBy(b *testing.B, s *Server, bearer func(actor, paths string) string) (requests []request) {
	var set api.ChangeSet
	for i := range actors {
		actor := fmt.Sprintf("service-%04d", i)
		path, password := "apps/"+actor+"/db", fmt.Sprintf("the-password-of-%04d", i)
		set.Secrets = append(set.Secrets, api.PutSecret{Path: path, Values: api.Values(`{"user":"service","password":"` + password + `"}`)})
		req := newRequest(bearer(actor, "apps/"+actor+"/*"), "POST /v1/secret/get", `{"path":"`+path+`"}`, password)
		req.wire = bytes.Replace(req.wire, []byte("Authorization: Bearer \r\n"), nil, 1)
		requests = append(requests, req)
	}
	Must(s.Admin.Apply(b.Context(), set))
	return requests
}

func tokenReads(b *testing.B, s *Server) []request {
	return readsBy(b, s, func(actor, paths string) string {
		return s.Token(api.CreateToken{Name: actor, Policy: api.Policy{Role: api.RoleReader, Paths: []string{paths}}}).Text
	})
}

func BenchmarkJWTReads(b *testing.B) {
	const issuer, audience = "https://login.example", "https://keywell.example"
	key, file := daemontest.NewSigningKey(b), filepath.Join(b.TempDir(), "keys.json")
	WantCode(b, os.WriteFile(file, fmt.Appendf(nil, `{"keys":[%s]}`, Must(key.Public().MarshalJSON())), 0o600), "")
	s := Spawn(b, Build(b), func(s *server.Settings) {
		s.OIDC = []authn.Issuer{{Issuer: issuer, Audience: audience, JWKSFile: file}}
	})
	jwts := readsBy(b, s, func(actor, paths string) string {
		s.LetRead(actor, issuer, actor, paths)
		now := time.Now().Unix()
		return daemontest.Sign(b, key, map[string]any{
			"iss": issuer, "aud": audience, "sub": actor, "client_id": actor, "iat": now, "exp": now + 3600, "jti": rand.Text(),
		})
	})
	compare(b, overHTTP("JWT", s.URL, jwts), overHTTP("token", s.URL, tokenReads(b, s)), 0.8)
}

// BenchmarkSPIFFEReads has a connection for each actor on both sides, because
// that is what carries a certificate.
func BenchmarkSPIFFEReads(b *testing.B) {
	ca := NewAuthority(b, "example.org")
	s := Spawn(b, Build(b), ca.Secure)
	var certificates []tls.Certificate
	tokens, svids := tokenReads(b, s), readsBy(b, s, func(actor, paths string) string {
		s.LetRead(actor, "", "spiffe://example.org/"+actor, paths)
		certificates = append(certificates, ca.Issue("/"+actor).Certificate)
		return ""
	})
	roots := x509.NewCertPool()
	roots.AddCert(ca.Leaf)
	connect := func(own ...tls.Certificate) *link {
		conn := Must(tls.Dial("tcp", s.Settings.Listen, &tls.Config{RootCAs: roots, Certificates: own}))
		b.Cleanup(func() { _ = conn.Close() })
		return newLink(conn)
	}
	for i := range actors {
		tokens[i].own, svids[i].own = connect(), connect(certificates[i])
	}
	compare(b, overHTTP("SPIFFE", s.URL, svids), overHTTP("token over TLS", s.URL, tokens), 0.8)
}
