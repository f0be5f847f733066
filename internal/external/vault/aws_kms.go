package vault

import (
	"context"
	"encoding/base64"

	"github.com/aws/aws-sdk-go-v2/service/kms"
)

// kmsKey is a symmetric key in AWS KMS.
type kmsKey struct {
	client *kms.Client
	id     string
}

func openKMS(s Settings, id string) (wrapper, error) {
	c, err := connectAWS(s)
	if err != nil {
		return nil, err
	}
	return kmsKey{kms.NewFromConfig(c), id}, nil
}

// kmsContext is bound to each ciphertext, so it can never change.
func kmsContext() map[string]string { return map[string]string{"application": "keywell"} }

func (k kmsKey) wrap(ctx context.Context, key []byte) (string, error) {
	reply, err := k.client.Encrypt(ctx, &kms.EncryptInput{KeyId: &k.id, Plaintext: key, EncryptionContext: kmsContext()})
	if err != nil {
		return "", awsError(err)
	}
	return base64.StdEncoding.EncodeToString(reply.CiphertextBlob), nil
}

// unwrap lets the ciphertext name its key, because an alias may have been moved
// to a newer one.
func (k kmsKey) unwrap(ctx context.Context, wrapped string) ([]byte, error) {
	ciphertext, err := base64.StdEncoding.DecodeString(wrapped)
	if err != nil {
		return nil, notWrappedHere()
	}
	reply, err := k.client.Decrypt(ctx, &kms.DecryptInput{CiphertextBlob: ciphertext, EncryptionContext: kmsContext()})
	if err != nil {
		return nil, awsError(err)
	}
	return reply.Plaintext, nil
}
