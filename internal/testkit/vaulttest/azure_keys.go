package vaulttest

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
)

// RotateKey gives the key "root" a new version.
func (a *AzureVault) RotateKey() {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	check(a.t, err)
	a.change(func() {
		a.currentKey = newAzureVersion()
		a.keys[a.currentKey] = key
	})
}

func (a *AzureVault) wrap(r azureRequest) reply {
	r.version = a.currentKey
	return a.useKey(r, func(key *rsa.PrivateKey, value []byte) ([]byte, error) {
		return rsa.EncryptOAEP(sha256.New(), rand.Reader, &key.PublicKey, value, nil)
	})
}

func (a *AzureVault) unwrap(r azureRequest) reply {
	return a.useKey(r, func(key *rsa.PrivateKey, value []byte) ([]byte, error) {
		return rsa.DecryptOAEP(sha256.New(), nil, key, value, nil)
	})
}

func (a *AzureVault) useKey(r azureRequest, operation func(*rsa.PrivateKey, []byte) ([]byte, error)) reply {
	key := a.keys[r.version]
	if r.name != "root" || key == nil {
		return azureError(http.StatusNotFound, "KeyNotFound", "")
	}
	value, err := base64.RawURLEncoding.DecodeString(r.Value)
	if err == nil {
		value, err = operation(key, value)
	}
	if err != nil || r.Alg != "RSA-OAEP-256" {
		return azureError(http.StatusBadRequest, "BadParameter", "")
	}
	return reply{
		http.StatusOK, object{"kid": a.Settings.Address + "/keys/root/" + r.version, "value": base64.RawURLEncoding.EncodeToString(value)},
	}
}
