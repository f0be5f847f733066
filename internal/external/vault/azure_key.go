package vault

import (
	"context"
	"encoding/base64"
	"errors"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/security/keyvault/azkeys"
)

// azureKey is an RSA key in an Azure Key Vault. Its ciphertexts do not say
// which version made them, so a wrapped key is VERSION:BASE64.
type azureKey struct {
	client *azkeys.Client
	name   string
}

func openAzureKey(s Settings, name string) (wrapper, error) {
	if !azureName.MatchString(name) {
		return nil, errors.New("key must be a name of letters, digits and -, without a version")
	}
	c, err := connectAzure(s)
	if err != nil {
		return nil, err
	}
	client, err := azkeys.NewClient(s.Address, c.credential,
		&azkeys.ClientOptions{ClientOptions: c.options, DisableChallengeResourceVerification: c.anyResource})
	return azureKey{client, name}, err
}

func (a azureKey) wrap(ctx context.Context, key []byte) (string, error) {
	reply, err := a.client.WrapKey(ctx, a.name, "", withOAEP(key), nil)
	if _, err := azureError(err); err != nil {
		return "", err
	}
	if reply.KID == nil || !azureVersion.MatchString(reply.KID.Version()) || len(reply.Result) == 0 {
		return "", unreadable()
	}
	return reply.KID.Version() + ":" + base64.StdEncoding.EncodeToString(reply.Result), nil
}

func (a azureKey) unwrap(ctx context.Context, wrapped string) ([]byte, error) {
	version, encoded, _ := strings.Cut(wrapped, ":")
	ciphertext, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil || !azureVersion.MatchString(version) {
		return nil, notWrappedHere()
	}
	reply, err := a.client.UnwrapKey(ctx, a.name, version, withOAEP(ciphertext), nil)
	_, err = azureError(err)
	return reply.Result, err
}

func withOAEP(value []byte) azkeys.KeyOperationParameters {
	return azkeys.KeyOperationParameters{Algorithm: new(azkeys.EncryptionAlgorithmRSAOAEP256), Value: value}
}
