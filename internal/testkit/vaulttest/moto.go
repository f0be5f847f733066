//go:build integration || compat

package vaulttest

import (
	"errors"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"

	"github.com/keywell-project/keywell/internal/external/vault"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
)

const (
	awsRegion = "eu-west-1"
	kmsAlias  = "alias/root"
)

// Moto starts a moto for Secrets Manager and KMS, which takes a few seconds.
func Moto(t testing.TB, name string) *Server {
	t.Helper()
	url := daemontest.Moto(t)
	config := aws.Config{Region: awsRegion, BaseEndpoint: &url, Credentials: credentials.NewStaticCredentialsProvider("admin", Token, "")}
	admin := awsAdmin{t, secretsmanager.NewFromConfig(config), kms.NewFromConfig(config)}
	_, err := admin.kms.CreateAlias(t.Context(), &kms.CreateAliasInput{AliasName: new(kmsAlias), TargetKeyId: admin.newKey()})
	check(t, err)
	admin.Entries() // moto loads a service at its first request, slowly
	file := tempFile(t, "[default]\naws_access_key_id = keywell\naws_secret_access_key = "+Token+"\n")
	return &Server{
		Settings: vault.Settings{Name: name, Type: "aws", Address: url, Region: awsRegion, CredentialsFile: file, Timeout: patience},
		KeyService: vault.KeyServiceSettings{
			Type: "aws", Address: url, Region: awsRegion, CredentialsFile: file, Key: kmsAlias, Timeout: patience,
		},
		outsider: admin,
	}
}

type awsAdmin struct {
	t       testing.TB
	secrets *secretsmanager.Client
	kms     *kms.Client
}

func (a awsAdmin) Entries() (entries []string) {
	pages := secretsmanager.NewListSecretsPaginator(a.secrets, &secretsmanager.ListSecretsInput{IncludePlannedDeletion: new(true)})
	for pages.HasMorePages() {
		page, err := pages.NextPage(a.t.Context())
		check(a.t, err)
		for _, secret := range page.SecretList {
			entries = append(entries, *secret.Name)
		}
	}
	slices.Sort(entries)
	return entries
}

func (a awsAdmin) Put(entry, text string) {
	_, err := a.secrets.CreateSecret(a.t.Context(), &secretsmanager.CreateSecretInput{Name: &entry, SecretString: &text})
	if _, exists := errors.AsType[*types.ResourceExistsException](err); exists {
		_, err = a.secrets.PutSecretValue(a.t.Context(), &secretsmanager.PutSecretValueInput{SecretId: &entry, SecretString: &text})
	}
	check(a.t, err)
}

func (a awsAdmin) Delete(entry string) {
	_, err := a.secrets.DeleteSecret(a.t.Context(), &secretsmanager.DeleteSecretInput{SecretId: &entry})
	check(a.t, err)
}

// RotateKey moves the alias to a new key, the harder of AWS's two rotations.
func (a awsAdmin) RotateKey() {
	_, err := a.kms.UpdateAlias(a.t.Context(), &kms.UpdateAliasInput{AliasName: new(kmsAlias), TargetKeyId: a.newKey()})
	check(a.t, err)
}

func (a awsAdmin) newKey() *string {
	key, err := a.kms.CreateKey(a.t.Context(), &kms.CreateKeyInput{})
	check(a.t, err)
	return key.KeyMetadata.KeyId
}
