package authn

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/spiffe/go-spiffe/v2/bundle/spiffebundle"
	"github.com/spiffe/go-spiffe/v2/bundle/x509bundle"
	"github.com/spiffe/go-spiffe/v2/spiffeid"
	"github.com/spiffe/go-spiffe/v2/svid/x509svid"
	"github.com/spiffe/go-spiffe/v2/workloadapi"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/cache"
)

const (
	reloadEvery     = 500 * time.Millisecond
	workloadTimeout = 30 * time.Second
)

// TLSSettings is TLS as the settings file gives it.
type TLSSettings struct {
	CertFile string `yaml:"certFile"`
	KeyFile  string `yaml:"keyFile"`
	// TrustDomain turns SPIFFE on. Its authorities come from BundleFile, or
	// else from the Workload API at Socket.
	TrustDomain string `yaml:"spiffeTrustDomain"`
	BundleFile  string `yaml:"spiffeBundleFile"`
	// Socket also supplies the server's certificate when there is no CertFile.
	Socket string `yaml:"spiffeSocket"`
	// RequireBoth refuses a request that lacks a certificate or a token.
	RequireBoth bool `yaml:"requireCertificateAndToken"`
}

// TLS has a server's certificate and the authorities of its clients.
type TLS struct {
	TLSSettings
	domain   spiffeid.TrustDomain
	workload *workloadapi.X509Source // nil without a Socket
	log      *slog.Logger

	certificate atomic.Pointer[tls.Certificate]
	bundle      atomic.Pointer[x509bundle.Bundle]
	known       cache.Cache[[sha256.Size]byte, *Identity]
}

// OpenTLS reads the files, or waits for the Workload API's first answer.
func OpenTLS(ctx context.Context, settings TLSSettings, log *slog.Logger) (_ *TLS, err error) {
	t := &TLS{TLSSettings: settings, log: log, known: cache.New(cache.Settings[[sha256.Size]byte, *Identity]{Capacity: knownLimit})}
	switch spiffe := t.BundleFile != "" || t.Socket != ""; {
	case (t.CertFile == "") != (t.KeyFile == ""), t.CertFile == "" && t.Socket == "":
		return nil, errors.New("tls needs certFile and keyFile, or spiffeSocket")
	case spiffe != (t.TrustDomain != ""), t.RequireBoth && !spiffe:
		return nil, errors.New("tls: client certificates need spiffeTrustDomain, and spiffeBundleFile or spiffeSocket")
	case spiffe:
		if t.domain, err = spiffeid.TrustDomainFromString(t.TrustDomain); err != nil {
			return nil, fmt.Errorf("tls: spiffeTrustDomain: %w", err)
		}
	}
	if t.Socket != "" {
		ctx, cancel := context.WithTimeout(ctx, workloadTimeout)
		defer cancel()
		if t.workload, err = workloadapi.NewX509Source(ctx, workloadapi.WithClientOptions(workloadapi.WithAddr(t.Socket))); err != nil {
			return nil, fmt.Errorf("tls: the Workload API at %s gave no identity: %w", t.Socket, err)
		}
	}
	if err := t.reload(); err != nil {
		return nil, errors.Join(fmt.Errorf("tls: %w", err), t.Close())
	}
	return t, nil
}

// Close ends the use of the Workload API.
func (t *TLS) Close() error {
	if t.workload == nil {
		return nil
	}
	return t.workload.Close()
}

// Run takes up new certificates and authorities until ctx ends. What does not
// load, such as a pair of which one half is written, leaves the last in place.
func (t *TLS) Run(ctx context.Context) {
	for failures := 0; ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(reloadEvery):
		}
		err := t.reload()
		if err == nil {
			failures = 0
			continue
		}
		failures++
		if failures == 3 {
			t.log.Error("keeping the last TLS certificates", "error", err)
		}
	}
}

func (t *TLS) reload() error {
	certificate, err := t.loadCertificate()
	if err == nil {
		t.certificate.Store(&certificate)
	}
	if t.TrustDomain == "" {
		return err
	}
	bundle, bundleErr := t.loadBundle()
	if bundleErr == nil {
		t.bundle.Store(bundle)
	}
	return errors.Join(err, bundleErr)
}

func (t *TLS) loadCertificate() (certificate tls.Certificate, err error) {
	if t.CertFile != "" {
		return tls.LoadX509KeyPair(t.CertFile, t.KeyFile)
	}
	svid, err := t.workload.GetX509SVID()
	if err != nil {
		return certificate, err
	}
	certificate.PrivateKey, certificate.Leaf = svid.PrivateKey, svid.Certificates[0]
	for _, c := range svid.Certificates {
		certificate.Certificate = append(certificate.Certificate, c.Raw)
	}
	return certificate, nil
}

// loadBundle reads PEM, or SPIFFE's own format.
func (t *TLS) loadBundle() (*x509bundle.Bundle, error) {
	if t.BundleFile == "" {
		return t.workload.GetX509BundleForTrustDomain(t.domain)
	}
	text, err := os.ReadFile(t.BundleFile)
	if err != nil {
		return nil, err
	}
	if bundle, err := spiffebundle.Parse(t.domain, text); err == nil {
		return bundle.X509Bundle(), nil
	}
	bundle, err := x509bundle.Parse(t.domain, text)
	if err != nil || bundle.Empty() {
		return nil, fmt.Errorf("%s must hold certificates in PEM, or a SPIFFE bundle", t.BundleFile)
	}
	return bundle, nil
}

// Certificate returns the one that the server shows.
func (t *TLS) Certificate() *x509.Certificate { return t.certificate.Load().Leaf }

// Config returns the server's side of the handshake. That only proves that the
// client has its certificate's key. [TLS.Verify] does the rest, for each
// request, so a refusal is audited and a connection does not outlive its trust.
func (t *TLS) Config() *tls.Config {
	config := &tls.Config{
		MinVersion:     tls.VersionTLS13,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return t.certificate.Load(), nil },
	}
	if t.TrustDomain != "" {
		config.ClientAuth = tls.RequestClientCert
	}
	return config
}

// Verify returns the SPIFFE identity of a client's chain. The caller must check
// its expiry.
func (t *TLS) Verify(chain []*x509.Certificate, now func() time.Time) (*Identity, error) {
	hash := sha256.Sum256(chain[0].Signature)
	if identity, known := t.known.Get(hash); known && identity.leaf.Equal(chain[0]) && identity.Trusted() {
		return identity, nil
	}
	id, err := x509svid.IDFromCert(chain[0])
	switch {
	case err != nil:
		return nil, refused("the client's certificate has no SPIFFE ID")
	case !id.MemberOf(t.domain):
		return nil, refused("the client's certificate is not of the trust domain %s", t.domain)
	case !now().Before(chain[0].NotAfter):
		return nil, api.Errorf(api.CodeTokenExpired, "the client's certificate has expired")
	}
	_, verified, err := x509svid.Verify(chain, t.bundle.Load(), x509svid.WithTime(now()))
	if err != nil {
		return nil, refused("the client's certificate is not a valid SVID of the trust domain %s", t.domain)
	}
	authority := verified[0][len(verified[0])-1]
	identity := &Identity{
		Kind: KindSPIFFE, Subject: id.String(), leaf: chain[0],
		ExpiresAt: slices.MinFunc(verified[0], func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) }).NotAfter,
		trust:     func() bool { return t.bundle.Load().HasX509Authority(authority) },
	}
	t.known.Set(hash, identity)
	return identity, nil
}
