package authn

import (
	"context"
	"crypto/x509"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/state"
)

// Credentials are what a request offers. Either may be empty.
type Credentials struct {
	// Bearer is a token of Keywell's, or a JWT.
	Bearer string
	// Certificates are the chain whose key the client has shown that it holds.
	Certificates []*x509.Certificate
}

// Principal is who a request's credentials prove that it comes from. One of Token and Identity is set.
type Principal struct {
	Token    *state.Token
	Identity *Identity
	// Certificate is one that came beside a bearer token.
	Certificate *Identity
	// needsCertificate says that the proof ends when Certificate does.
	needsCertificate bool
}

// Verifier checks credentials of every kind. A new way to log in is added to [Verifier.Verify].
type Verifier struct {
	State *state.State
	OIDC  *OIDC
	TLS   *TLS // nil without TLS
	Now   func() time.Time
}

// Verify returns who the credentials prove. With both a bearer token and a certificate, that is the token's holder.
// If patient, it allows for a token or a key that was made a moment ago, which can cost a query or a fetch.
// Beside an error it returns the certificate, if that was valid.
func (v Verifier) Verify(ctx context.Context, offered Credentials, patient bool) (p Principal, err error) {
	p.needsCertificate = v.TLS != nil && v.TLS.RequireBoth
	if len(offered.Certificates) > 0 {
		p.Certificate, err = v.TLS.Verify(offered.Certificates, v.Now)
		if err != nil && (p.needsCertificate || offered.Bearer == "") {
			return p, err
		}
	}
	switch {
	case p.needsCertificate && (p.Certificate == nil || offered.Bearer == ""):
		return p, refused("this server needs a client certificate and a token together")
	case offered.Bearer == "" && p.Certificate == nil:
		return p, refused("no token was sent: add the header Authorization: Bearer TOKEN")
	case offered.Bearer == "":
		return Principal{Identity: p.Certificate}, nil
	}

	hash := state.HashToken(offered.Bearer)
	p.Token = v.State.Snapshot().TokenByHash(hash)
	if p.Token == nil && IsJWT(offered.Bearer) {
		p.Identity, err = v.OIDC.Verify(ctx, offered.Bearer, hash, v.Now, patient)
		return p, err
	}
	if p.Token == nil && patient {
		if newer, err := v.State.Sync(ctx); err == nil {
			p.Token = newer.TokenByHash(hash)
		}
	}
	if p.Token == nil {
		return p, refused("the token is unknown or has been revoked")
	}
	return p, nil
}

// ExpiresAt returns when the proof ends, or the zero time if it does not.
func (p Principal) ExpiresAt() (end time.Time) {
	if p.Token != nil {
		end = p.Token.ExpiresAt
	} else if p.Identity != nil {
		end = p.Identity.ExpiresAt
	}
	if p.needsCertificate && (end.IsZero() || p.Certificate.ExpiresAt.Before(end)) {
		return p.Certificate.ExpiresAt
	}
	return end
}

// NeedValid refuses a proof that has expired, been revoked or lost its signer's trust since it was verified.
func (p Principal) NeedValid(snap *state.Snapshot, now func() time.Time) error {
	switch end := p.ExpiresAt(); {
	case !end.IsZero() && !now().Before(end):
		return api.Errorf(api.CodeTokenExpired, "the token or certificate expired at %s", end.Format(time.RFC3339))
	case p.Token != nil && snap.Token(p.Token.ID) == nil:
		return api.Errorf(api.CodeTokenRevoked, "the token has been revoked")
	case p.Identity != nil && !p.Identity.Trusted(), p.needsCertificate && !p.Certificate.Trusted():
		// A new JWT or certificate may well be accepted.
		return api.Errorf(api.CodeTokenExpired, "the key that signed the token or certificate is no longer trusted")
	}
	return nil
}
