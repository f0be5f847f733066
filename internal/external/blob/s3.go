package blob

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/stscreds"
	"github.com/aws/aws-sdk-go-v2/feature/s3/transfermanager"
	transfertypes "github.com/aws/aws-sdk-go-v2/feature/s3/transfermanager/types"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/aws-sdk-go-v2/service/sts"
)

// abortTimeout bounds the clean-up after an upload, whose own context may have ended.
const abortTimeout = 10 * time.Second

var s3Escaped = regexp.MustCompile(`[\x00-\x1f]|\.\./`)

type s3Bucket struct {
	client *s3.Client
	name   *string
	// encryption and kmsKey are for each new object. Empty and nil leave them to the bucket.
	encryption string
	kmsKey     *string
}

func openS3(ctx context.Context, name string, p *parameters) (service, error) {
	c, err := awsConfig(ctx, p)
	if err != nil {
		return nil, err
	}
	b := s3Bucket{name: &name, encryption: strings.Replace(strings.ToLower(p.text("ssetype", "")), "aes256", "AES256", 1)}
	if key := p.text("kmskeyid", ""); key != "" {
		b.kmsKey = &key
	}
	b.client = s3.NewFromConfig(c, func(o *s3.Options) {
		if endpoint := p.text("endpoint", ""); endpoint != "" {
			o.BaseEndpoint = &endpoint
		}
		if p.flag("anonymous", false) {
			o.Credentials = nil
		}
		if p.flag("dualstack", false) {
			o.EndpointOptions.UseDualStackEndpoint = aws.DualStackEndpointStateEnabled
		}
		if p.flag("fips", false) {
			o.EndpointOptions.UseFIPSEndpoint = aws.FIPSEndpointStateEnabled
		}
		o.UsePathStyle, o.UseAccelerate = p.flag("use_path_style", false), p.flag("accelerate", false)
		o.EndpointOptions.DisableHTTPS = p.flag("disable_https", false)
		// The SDK would stop retrying after a long outage, and write a line of its own for each object without a checksum.
		o.Retryer = retry.NewStandard(func(o *retry.StandardOptions) { o.RateLimiter = ratelimit.None })
		o.DisableLogOutputChecksumValidationSkipped = true
	})
	if err := p.finish(); err != nil {
		return nil, err
	}
	if base := b.client.Options().BaseEndpoint; base != nil && !strings.HasPrefix(*base, "https://") &&
		!strings.HasPrefix(*base, "http://") {
		return nil, errors.New("endpoint must be a URL that starts with https:// or http://")
	}
	if c.Region == "" {
		return nil, errors.New("region is required")
	}
	return b, nil
}

// awsConfig has the SDK's usual credentials, or those of the URL's role.
func awsConfig(ctx context.Context, p *parameters) (aws.Config, error) {
	c, err := config.LoadDefaultConfig(ctx, config.WithRegion(p.text("region", "")), config.WithSharedConfigProfile(p.text("profile", "")))
	role := p.text("role", "")
	if err != nil || role == "" {
		return c, err
	}
	duration, err := time.ParseDuration(p.text("role_duration", "0"))
	if err != nil {
		return c, fmt.Errorf("role_duration: %w", err)
	}
	client, session := sts.NewFromConfig(c), p.text("role_session_name", "")
	if file := p.text("web_identity_token_file", ""); file != "" {
		c.Credentials = stscreds.NewWebIdentityRoleProvider(client, role, stscreds.IdentityTokenFile(file),
			func(o *stscreds.WebIdentityRoleOptions) { o.RoleSessionName, o.Duration = session, duration })
	} else {
		c.Credentials = stscreds.NewAssumeRoleProvider(client, role, func(o *stscreds.AssumeRoleOptions) {
			o.RoleSessionName, o.Duration = session, duration
			if id := p.text("role_external_id", ""); id != "" {
				o.ExternalID = &id
			}
		})
	}
	c.Credentials = aws.NewCredentialsCache(c.Credentials)
	return c, nil
}

func (b s3Bucket) list(ctx context.Context, prefix string) (keys []string, err error) {
	pages := s3.NewListObjectsV2Paginator(b.client, &s3.ListObjectsV2Input{
		Bucket: b.name, Prefix: &prefix, MaxKeys: aws.Int32(namesPerPage),
	})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		for _, object := range page.Contents {
			keys = append(keys, aws.ToString(object.Key))
		}
	}
	return keys, nil
}

func (b s3Bucket) get(ctx context.Context, key string) (io.ReadCloser, int64, error) {
	object, err := b.client.GetObject(ctx, &s3.GetObjectInput{Bucket: b.name, Key: &key})
	if err != nil {
		return nil, 0, err
	}
	if object.ContentLength == nil {
		return nil, 0, errors.Join(errNoSize, object.Body.Close())
	}
	return object.Body, *object.ContentLength, nil
}

func (b s3Bucket) add(ctx context.Context, key, contentType string, data []byte) error {
	_, err := b.client.PutObject(ctx, &s3.PutObjectInput{
		Bucket: b.name, Key: &key, Body: bytes.NewReader(data), ContentType: &contentType, IfNoneMatch: new("*"),
		ServerSideEncryption: types.ServerSideEncryption(b.encryption), SSEKMSKeyId: b.kmsKey,
	})
	if refusal, ok := errors.AsType[*awshttp.ResponseError](err); ok && refusal.HTTPStatusCode() == http.StatusPreconditionFailed {
		return nil
	}
	return err
}

func (b s3Bucket) upload(ctx context.Context, key string, content io.Reader) error {
	uploader := transfermanager.New(b.client, func(o *transfermanager.Options) {
		o.PartSizeBytes, o.MultipartUploadThreshold, o.Concurrency, o.FailTimeout = partSize, partSize, partsAtOnce, abortTimeout
		o.RequestChecksumCalculation = b.client.Options().RequestChecksumCalculation
	})
	_, err := uploader.UploadObject(ctx, &transfermanager.UploadObjectInput{
		Bucket: b.name, Key: &key, Body: content, ContentType: new(binaryType),
		ServerSideEncryption: transfertypes.ServerSideEncryption(b.encryption), SSEKMSKeyID: b.kmsKey,
	})
	return err
}

func (b s3Bucket) delete(ctx context.Context, key string) error {
	_, err := b.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: b.name, Key: &key})
	return err
}
