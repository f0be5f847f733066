package blob

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/aws/ratelimit"
	"github.com/aws/aws-sdk-go-v2/aws/retry"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/credentials/stscreds"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/sts"
)

var (
	s3Escaped = regexp.MustCompile(`[\x00-\x1f]|\.\./`)
	// hostLabel matches the buckets that can be part of a host's name, and of its certificate's.
	hostLabel = regexp.MustCompile(`^[a-z0-9][a-z0-9-]{1,61}[a-z0-9]$`)
)

// s3Endpoint is what decides the URL of a bucket.
type s3Endpoint struct {
	// base is the URL of another server than Amazon's, or empty.
	base, region                                 string
	pathStyle, accelerate, dualStack, fips, http bool
}

func openS3(ctx context.Context, name string, p *parameters) (service, error) {
	c, err := awsConfig(ctx, p)
	if err != nil {
		return nil, err
	}
	// The options of any service's client tell what the environment and the profile ask of endpoints.
	asked := kms.NewFromConfig(c).Options().EndpointOptions
	e := s3Endpoint{
		base: p.text("endpoint", configuredEndpoint(ctx, c)), region: c.Region,
		pathStyle:  p.flag("s3ForcePathStyle", p.flag("use_path_style", p.flag("hostname_immutable", false))),
		accelerate: p.flag("accelerate", false),
		dualStack:  p.flag("dualstack", asked.UseDualStackEndpoint == aws.DualStackEndpointStateEnabled),
		fips:       p.flag("fips", asked.UseFIPSEndpoint == aws.FIPSEndpointStateEnabled),
		http:       p.flag("disable_https", false),
	}
	s := &s3{
		region: cmp.Or(c.Region, "us-east-1"), credentials: c.Credentials, client: c.HTTPClient, encryption: http.Header{},
		retryer: retry.NewStandard(func(o *retry.StandardOptions) {
			o.MaxAttempts, o.RateLimiter = c.RetryMaxAttempts, ratelimit.None
		}),
	}
	if s.client == nil {
		s.client = awshttp.NewBuildableClient()
	}
	if p.flag("anonymous", false) {
		s.credentials = nil
	}
	if kind := p.text("ssetype", ""); kind != "" {
		s.encryption.Set("X-Amz-Server-Side-Encryption", strings.Replace(strings.ToLower(kind), "aes256", "AES256", 1))
	}
	if key := p.text("kmskeyid", ""); key != "" {
		s.encryption.Set("X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id", key)
	}
	// These tune the SDK's own S3 client, and have nothing to act on.
	for _, name := range []string{"awssdk", "rate_limiter_capacity", "request_checksum_calculation", "response_checksum_validation"} {
		p.values.Del(name)
	}
	if err := p.finish(); err != nil {
		return nil, err
	}
	s.bucket, err = e.bucketURL(ctx, name)
	return s, err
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

// configuredEndpoint follows the SDK's order: the environment before the
// profile, and in each the endpoint for S3 before the one for all services.
func configuredEndpoint(ctx context.Context, c aws.Config) string {
	if ignore, _, _ := config.GetIgnoreConfiguredEndpoints(ctx, c.ConfigSources); ignore {
		return ""
	}
	var inProfile string
	for _, source := range c.ConfigSources {
		if profile, ok := source.(config.SharedConfig); ok {
			inProfile, _, _ = profile.GetServiceBaseEndpoint(ctx, "S3")
		}
	}
	return cmp.Or(os.Getenv("AWS_ENDPOINT_URL_S3"), os.Getenv("AWS_ENDPOINT_URL"), inProfile, aws.ToString(c.BaseEndpoint))
}

// bucketURL returns the URL below which a bucket has its keys, without a final slash.
func (e s3Endpoint) bucketURL(ctx context.Context, name string) (url.URL, error) {
	if e.base == "" {
		host, err := e.amazonHost(ctx)
		if err != nil {
			return url.URL{}, err
		}
		e.base = "https://" + host
		if e.http {
			e.base = "http://" + host
		}
	}
	u, err := url.Parse(strings.TrimSuffix(e.base, "/"))
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return url.URL{}, errors.New("endpoint must be a URL that starts with https:// or http://")
	}
	if e.pathStyle || !hostLabel.MatchString(name) || net.ParseIP(u.Hostname()) != nil {
		u.Path += "/" + name
	} else {
		u.Host = name + "." + u.Host
	}
	return *u, nil
}

func (e s3Endpoint) amazonHost(ctx context.Context) (string, error) {
	if e.region == "" {
		return "", errors.New("region is required")
	}
	// The SDK's table of each region's domain is not exported, but shows in the endpoint of KMS.
	known, err := kms.NewDefaultEndpointResolverV2().ResolveEndpoint(ctx, kms.EndpointParameters{Region: &e.region})
	if err != nil {
		return "", err
	}
	labels := []string{"s3"}
	if e.accelerate {
		labels[0] += "-accelerate"
	}
	if e.fips {
		labels[0] += "-fips"
	}
	if e.dualStack {
		labels = append(labels, "dualstack")
	}
	if !e.accelerate {
		labels = append(labels, e.region)
	}
	return strings.Join(labels, ".") + strings.TrimPrefix(known.URI.Host, "kms."+e.region), nil
}
