package sink

import (
	"crypto"
	"crypto/ed25519"
	"encoding/base64"

	"github.com/go-jose/go-jose/v4"

	"github.com/keywell-project/keywell/internal/core/access"
)

// signingKey returns the cluster's key for events, named by its thumbprint.
func (s *Service) signingKey() (jose.JSONWebKey, error) {
	private := ed25519.NewKeyFromSeed(s.committer.State.Snapshot().SigningKey.Derive("event signatures"))
	key := jose.JSONWebKey{Key: private, Algorithm: string(jose.EdDSA), Use: "sig"}
	thumbprint, err := new(key.Public()).Thumbprint(crypto.SHA256)
	key.KeyID = base64.RawURLEncoding.EncodeToString(thumbprint)
	return key, err
}

func (s *Service) newSigner() (jose.Signer, error) {
	key, err := s.signingKey()
	if err != nil {
		return nil, err
	}
	return jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: key}, nil)
}

// Keys returns the keys that verify the signatures of events.
func (s *Service) Keys(d *access.Caller) (jose.JSONWebKeySet, error) {
	return access.Do(d, "events.keys", "", func(*access.Action) (jose.JSONWebKeySet, error) {
		key, err := s.signingKey()
		return jose.JSONWebKeySet{Keys: []jose.JSONWebKey{key.Public()}}, err
	})
}
