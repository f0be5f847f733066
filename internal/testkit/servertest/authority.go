package servertest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/core/authn"
	"github.com/keywell-project/keywell/internal/server"
)

// Certificate is a certificate and its key, in memory and in PEM files.
type Certificate struct {
	tls.Certificate
	CertFile, KeyFile string
}

// Authority issues the SVIDs of a trust domain. Its CertFile is their bundle.
type Authority struct {
	Certificate
	Domain string
	t      testing.TB
}

// NewAuthority makes an authority with a new key.
func NewAuthority(t testing.TB, domain string) *Authority {
	a := &Authority{Domain: domain, t: t}
	a.Certificate = a.Issue("", func(c *x509.Certificate) { c.IsCA, c.KeyUsage = true, x509.KeyUsageCertSign })
	return a
}

// Issue makes the SVID of a path such as /billing. Each of adjust may change it.
func (a *Authority) Issue(path string, adjust ...func(*x509.Certificate)) Certificate {
	key := Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: rand.Text()},
		URIs:      []*url.URL{{Scheme: "spiffe", Host: a.Domain, Path: path}},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(24 * time.Hour),
		KeyUsage: x509.KeyUsageDigitalSignature, BasicConstraintsValid: true,
	}
	for _, fn := range adjust {
		fn(template)
	}
	parent, signer := a.Leaf, a.PrivateKey
	if parent == nil {
		parent, signer = template, key
	}
	der, dir := Must(x509.CreateCertificate(rand.Reader, template, parent, key.Public(), signer)), a.t.TempDir()
	c := Certificate{
		Certificate: tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: Must(x509.ParseCertificate(der))},
		CertFile:    filepath.Join(dir, "cert.pem"), KeyFile: filepath.Join(dir, "key.pem"),
	}
	replace(a.t, c.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	replace(a.t, c.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: Must(x509.MarshalPKCS8PrivateKey(key))}))
	return c
}

// ForLoopback has a certificate name the host of test servers.
func ForLoopback(c *x509.Certificate) { c.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 1)} }

// Secure gives a node the SVID of /keywell, and has it take this authority's.
// The node's bundle is a file of its own.
func (a *Authority) Secure(s *server.Settings) {
	own, bundle := a.Issue("/keywell", ForLoopback), filepath.Join(a.t.TempDir(), "bundle.pem")
	Concatenate(a.t, bundle, a.CertFile)
	s.TLS = authn.TLSSettings{CertFile: own.CertFile, KeyFile: own.KeyFile, TrustDomain: a.Domain, BundleFile: bundle}
}

// Settings are those of a client that trusts this authority, and has a certificate.
func (a *Authority) Settings(s *Server, own Certificate) client.Settings {
	return client.Settings{Addr: s.URL, CAFile: a.CertFile, CertFile: own.CertFile, KeyFile: own.KeyFile}
}

// Concatenate replaces a file, at once, with the content of others.
func Concatenate(t testing.TB, target string, sources ...string) {
	var content []byte
	for _, source := range sources {
		content = append(content, Must(os.ReadFile(source))...)
	}
	replace(t, target, content)
}

func replace(t testing.TB, file string, content []byte) {
	err := os.WriteFile(file+".new", content, 0o600)
	if err == nil {
		err = os.Rename(file+".new", file)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// LetRead stores a policy that makes a subject a reader of paths. The issuer of
// a SPIFFE ID is empty.
func (s *Server) LetRead(name, issuer, subject string, paths ...string) {
	s.t.Helper()
	_, err := s.Admin.PutPolicy(s.t.Context(), name, api.PutPolicy{
		Issuer: issuer, Subject: subject, Policy: api.Policy{Role: api.RoleReader, Paths: paths},
	})
	s.check(err)
}
