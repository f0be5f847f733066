package vault

import (
	"context"
	"encoding/json"
	"errors"
	"regexp"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"
)

// The names and versions of both secrets and keys.
var (
	azureName    = regexp.MustCompile(`^[0-9A-Za-z-]+$`)
	azureVersion = regexp.MustCompile(`^[0-9A-Fa-f]{32}$`)
)

// azureConnection is what the clients for secrets and for keys are made from.
type azureConnection struct {
	credential azcore.TokenCredential
	options    azcore.ClientOptions
	// anyResource turns off the check of which resource the vault wants a
	// token for. A token from a file is the same whatever the vault wants.
	anyResource bool
}

func connectAzure(s Settings) (azureConnection, error) {
	client, err := s.httpClient()
	if err != nil {
		return azureConnection{}, err
	}
	c := azureConnection{options: azcore.ClientOptions{Transport: client, Retry: policy.RetryOptions{MaxRetries: -1}}}
	if s.TokenFile != "" {
		c.credential, c.anyResource = azureTokenFile(s.TokenFile), true
		_, err := readFile("tokenFile", s.TokenFile)
		return c, err
	}
	chain, err := azidentity.NewDefaultAzureCredential(nil)
	c.credential = azureChain{chain}
	return c, err
}

// azureTokenFile is the path of an access token that something else renews.
type azureTokenFile string

// GetToken gives a token that has run out already, so that none is cached.
func (path azureTokenFile) GetToken(context.Context, policy.TokenRequestOptions) (azcore.AccessToken, error) {
	token, err := readFile("tokenFile", string(path))
	return azcore.AccessToken{Token: token, ExpiresOn: time.Now().Add(-time.Second)}, err
}

// azureChain keeps a failed login from looking like a failure of the vault.
type azureChain struct{ chain azcore.TokenCredential }

func (c azureChain) GetToken(ctx context.Context, options policy.TokenRequestOptions) (azcore.AccessToken, error) {
	token, err := c.chain.GetToken(ctx, options)
	if err != nil {
		return token, &failure{reason: "the Azure SDK's chain of credentials gave no token", transient: true}
	}
	return token, nil
}

// azureAnswer is the status of a refusal and its most specific code. It is zero
// for any other error.
type azureAnswer struct {
	status int
	code   string
}

// azureError returns nil for nil.
func azureError(err error) (azureAnswer, error) {
	reply, ok := errors.AsType[*azcore.ResponseError](err)
	if !ok {
		return azureAnswer{}, err
	}
	answer := azureAnswer{reply.StatusCode, reply.ErrorCode}
	var body struct {
		Error struct{ InnerError struct{ Code string } }
	}
	if text, err := runtime.Payload(reply.RawResponse); err == nil && json.Unmarshal(text, &body) == nil &&
		body.Error.InnerError.Code != "" {
		answer.code = body.Error.InnerError.Code
	}
	return answer, refusal(reply.RawResponse, answer.code)
}
