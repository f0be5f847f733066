package vault

import (
	"context"
	"net/http"

	"github.com/Azure/azure-sdk-for-go/sdk/security/keyvault/azsecrets"
)

// azureSecrets is the secrets of an Azure Key Vault.
type azureSecrets struct{ client *azsecrets.Client }

func openAzureSecrets(s Settings) (driver, error) {
	c, err := connectAzure(s)
	if err != nil {
		return nil, err
	}
	client, err := azsecrets.NewClient(s.Address, c.credential,
		&azsecrets.ClientOptions{ClientOptions: c.options, DisableChallengeResourceVerification: c.anyResource})
	return azureSecrets{client}, err
}

func (azureSecrets) rules() rules {
	return rules{
		name: azureName, nameHint: "letters, digits and -", maxName: 127, caseless: true, separator: "-",
		version: azureVersion,
		// The documentation says "25k bytes". This is right by either reading.
		maxSize: 25_000,
		size:    func(text string) int { return len(text) },
	}
}

func (a azureSecrets) set(ctx context.Context, entry, text string) error {
	_, err := a.client.SetSecret(ctx, entry, azsecrets.SetSecretParameters{Value: &text, ContentType: new("application/json")}, nil)
	_, err = azureError(err)
	return err
}

func (a azureSecrets) get(ctx context.Context, entry, version string) (*Entry, error) {
	secret, err := a.client.GetSecret(ctx, entry, version, nil)
	switch answer, err := azureError(err); {
	case answer.noSecret(), answer == azureAnswer{http.StatusForbidden, "SecretDisabled"}:
		return nil, nil
	case err != nil:
		return nil, err
	case secret.Value == nil || secret.ID == nil:
		return nil, unreadable()
	}
	return &Entry{Values: fieldsOf(*secret.Value), Version: secret.ID.Version()}, nil
}

// remove deletes and then purges. Deleting goes on in the background, and
// until it is over a purge is refused, or finds nothing.
func (a azureSecrets) remove(ctx context.Context, entry string) error {
	deleted, err := a.client.DeleteSecret(ctx, entry, nil)
	switch answer, err := azureError(err); {
	case answer.status == http.StatusConflict:
		return unfinished()
	case answer.noSecret():
		// An earlier call may have deleted it, and left it to be purged.
	case err != nil:
		return err
	}

	_, err = a.client.PurgeDeletedSecret(ctx, entry, nil)
	switch answer, err := azureError(err); {
	case answer.status == http.StatusConflict, answer.noSecret() && deleted.RecoveryID != nil:
		return unfinished()
	case answer.noSecret(), answer.mayNotPurge():
		return nil
	default:
		return err
	}
}

func (a azureAnswer) noSecret() bool { return a == azureAnswer{http.StatusNotFound, "SecretNotFound"} }

// mayNotPurge reports purge protection, a missing right to purge, or a vault
// that keeps nothing deleted. It does not report a firewall's refusal.
func (a azureAnswer) mayNotPurge() bool {
	switch a.code {
	case "Forbidden", "ForbiddenByRbac", "ForbiddenByPolicy", "AccessDenied":
		return a.status == http.StatusForbidden
	case "NotSupported":
		return a.status == http.StatusBadRequest
	}
	return false
}
