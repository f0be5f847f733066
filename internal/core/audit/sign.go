package audit

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"

	"github.com/go-jose/go-jose/v4"
)

// The types of the statements that the log signs, each a compact JWS.
const (
	typeHead   = "keywell-audit-head"
	typeExport = "keywell-audit-export"
)

func (l *Log) signingKey() ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(l.State.Snapshot().SigningKey.Derive("audit signatures"))
}

// PublicKey returns the key that verifies the cluster's heads and exports.
func (l *Log) PublicKey() ed25519.PublicKey {
	public, _ := l.signingKey().Public().(ed25519.PublicKey)
	return public
}

func (l *Log) sign(kind jose.ContentType, statement any) (string, error) {
	payload, err := json.Marshal(statement)
	if err != nil {
		return "", err
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.EdDSA, Key: l.signingKey()}, new(jose.SignerOptions).WithType(kind))
	if err != nil {
		return "", err
	}
	signed, err := signer.Sign(payload)
	if err != nil {
		return "", err
	}
	return signed.CompactSerialize()
}

func readSigned(key ed25519.PublicKey, kind, text string, statement any) error {
	signed, err := jose.ParseSignedCompact(text, []jose.SignatureAlgorithm{jose.EdDSA})
	if err != nil {
		return err
	}
	payload, err := signed.Verify(key)
	if err != nil {
		return err
	}
	if signed.Signatures[0].Protected.ExtraHeaders[jose.HeaderType] != kind {
		return fmt.Errorf("it is not a %s", kind)
	}
	return json.Unmarshal(payload, statement)
}
