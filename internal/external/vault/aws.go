package vault

import (
	"context"
	"errors"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// connectAWS returns what the clients for Secrets Manager and KMS are made
// from. With a credentialsFile, it takes nothing from the SDK's own settings.
func connectAWS(s Settings) (aws.Config, error) {
	c, err := awsLogin(s)
	if err != nil {
		return c, err
	}
	if c.Region == "" {
		return c, errors.New("region is required")
	}
	if s.Address != "" {
		c.BaseEndpoint = &s.Address
	}
	c.Retryer, c.RetryMaxAttempts = func() aws.Retryer { return aws.NopRetryer{} }, 0
	c.HTTPClient, err = s.httpClient()
	return c, err
}

func awsLogin(s Settings) (aws.Config, error) {
	ctx := context.Background() // only files are read
	if s.CredentialsFile != "" {
		file := awsCredentialsFile(s.CredentialsFile)
		_, err := file.Retrieve(ctx)
		return aws.Config{Region: s.Region, Credentials: file}, err
	}
	// The mode "auto" would ask the instance metadata service now.
	c, err := config.LoadDefaultConfig(ctx, config.WithRegion(s.Region), config.WithDefaultsMode(aws.DefaultsModeStandard))
	c.Credentials = awsChain{c.Credentials}
	return c, err
}

// awsCredentialsFile is the path of a file that is read for each request.
type awsCredentialsFile string

func (path awsCredentialsFile) Retrieve(ctx context.Context) (aws.Credentials, error) {
	profile, err := config.LoadSharedConfigProfile(ctx, "default", func(o *config.LoadSharedConfigOptions) {
		o.CredentialsFiles, o.ConfigFiles = []string{string(path)}, []string{}
	})
	if err != nil || !profile.Credentials.HasKeys() {
		return aws.Credentials{}, failf(
			"credentialsFile must be readable, and hold aws_access_key_id and aws_secret_access_key under [default]")
	}
	return profile.Credentials, nil
}

// awsChain keeps a failed login from looking like an answer of the vault's.
type awsChain struct{ chain aws.CredentialsProvider }

func (c awsChain) Retrieve(ctx context.Context) (aws.Credentials, error) {
	credentials, err := c.chain.Retrieve(ctx)
	if err != nil {
		return credentials, &failure{reason: "the AWS SDK's chain of credentials gave none", transient: true}
	}
	return credentials, nil
}

// awsError returns nil for nil.
func awsError(err error) error {
	reply, ok := errors.AsType[*smithyhttp.ResponseError](err)
	if !ok || reply.HTTPStatusCode() < 300 {
		return err
	}
	var code string
	if refused, ok := errors.AsType[smithy.APIError](err); ok {
		code = refused.ErrorCode()
	}
	f := refusal(reply.Response.Response, code)
	f.transient = f.transient || code == "ThrottlingException" // which comes with 400
	return f
}
