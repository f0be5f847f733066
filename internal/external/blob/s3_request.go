package blob

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/xml"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/smithy-go/encoding/httpbinding"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

// maxReplyBytes is several times a page of the longest keys.
const maxReplyBytes = 16 << 20

// s3 makes the few calls that a [Store] needs with the AWS SDK's credentials,
// signer and retry policy. The SDK's own client takes longer to compile than all of those.
type s3 struct {
	bucket      url.URL
	region      string
	credentials aws.CredentialsProvider // nil to sign nothing
	client      aws.HTTPClient
	retryer     aws.Retryer
	// encryption are the headers for each new object.
	encryption http.Header
}

type s3Request struct {
	method, key string
	query       url.Values
	header      http.Header
	body        []byte
	// result, unless it is nil, gets the reply's XML.
	result any
}

// s3Error is a refusal. Its methods tell the SDK's retry policy what kind it is.
type s3Error struct {
	XMLName       xml.Name `xml:"Error"`
	Code, Message string
	status        int
}

func (e *s3Error) Error() string {
	return fmt.Sprintf("S3 answered %d %s: %s", e.status, e.Code, e.Message)
}
func (e *s3Error) ErrorCode() string   { return e.Code }
func (e *s3Error) HTTPStatusCode() int { return e.status }

// call makes a request, and repeats it after a passing failure. Only the reply
// to a GET of an object has a body left, which the caller must close.
func (s *s3) call(ctx context.Context, r s3Request) (*http.Response, error) {
	for attempt := 1; ; attempt++ {
		reply, err := s.attempt(ctx, r)
		if err == nil {
			return reply, nil
		}
		delay, noDelay := s.retryer.RetryDelay(attempt, err)
		if noDelay != nil || attempt >= s.retryer.MaxAttempts() || !s.retryer.IsErrorRetryable(err) {
			return nil, err
		}
		select {
		case <-ctx.Done():
			return nil, err
		case <-time.After(delay):
		}
	}
}

func (s *s3) attempt(ctx context.Context, r s3Request) (*http.Response, error) {
	request, err := s.sign(ctx, r)
	if err != nil {
		return nil, err
	}
	reply, err := s.client.Do(request)
	if err != nil {
		return nil, &smithyhttp.RequestSendError{Err: err}
	}
	if reply.StatusCode == http.StatusOK && r.method == http.MethodGet && r.result == nil {
		return reply, nil
	}
	defer reply.Body.Close()
	text, err := io.ReadAll(io.LimitReader(reply.Body, maxReplyBytes))
	if err != nil {
		return nil, err
	}
	refusal := &s3Error{status: reply.StatusCode}
	isError := xml.Unmarshal(text, refusal) == nil
	switch {
	case reply.StatusCode >= http.StatusMultipleChoices:
		return nil, refusal
	case isError:
		// Completing an upload can fail after S3 has sent the status 200.
		refusal.status = http.StatusInternalServerError
		return nil, refusal
	case r.result != nil:
		return reply, xml.Unmarshal(text, r.result)
	}
	return reply, nil
}

func (s *s3) sign(ctx context.Context, r s3Request) (*http.Request, error) {
	u := s.bucket
	if r.key != "" || u.Path == "" {
		u.Path += "/" + r.key
	}
	u.RawPath, u.RawQuery = httpbinding.EscapePath(u.Path, false), strings.ReplaceAll(r.query.Encode(), "+", "%20")
	request, err := http.NewRequestWithContext(ctx, r.method, u.String(), bytes.NewReader(r.body))
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, r.header)
	// Otherwise net/http asks for gzip, and then does not know an object's size.
	request.Header.Set("Accept-Encoding", "identity")
	if r.method == http.MethodPut {
		// A bucket with Object Lock requires a checksum, and this is the one that every S3 server knows.
		sum := md5.Sum(r.body)
		request.Header.Set("Content-Md5", base64.StdEncoding.EncodeToString(sum[:]))
	}
	if s.credentials == nil {
		return request, nil
	}
	credentials, err := s.credentials.Retrieve(ctx)
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256(r.body)
	hash := hex.EncodeToString(sum[:])
	request.Header.Set("X-Amz-Content-Sha256", hash)
	// S3 alone signs a path as it is sent, without escaping it once more.
	signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
	return request, signer.SignHTTP(ctx, credentials, request, hash, "s3", s.region, time.Now())
}
