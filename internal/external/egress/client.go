package egress

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

const (
	// maxReply bounds a reply's body after it is decompressed.
	maxReply     = 8 << 20
	maxRedirects = 5
	maxAttempts  = 3
	firstPause   = 100 * time.Millisecond
)

// Client makes calls. It is safe for concurrent use.
type Client struct{ transport *http.Transport }

// NewClient returns a Client that dials through guard. It uses no proxy, for the
// guard would then see only that.
func NewClient(guard *Guard) *Client {
	return &Client{&http.Transport{
		DialContext: guard.DialContext, ForceAttemptHTTP2: true, TLSHandshakeTimeout: dialTimeout,
		MaxIdleConns: 256, MaxIdleConnsPerHost: 64, IdleConnTimeout: 90 * time.Second, MaxResponseHeaderBytes: 64 << 10,
	}}
}

// Close drops the connections that are idle.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// WithTimeout returns a context that ends when the call's time is up.
func (c *Call) WithTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, c.timeout,
		api.Errorf(api.CodeUpstream, "%s did not answer within the timeout of %v", c.To, c.timeout))
}

// Result is a reply.
type Result struct {
	api.Fetched
	// Refused says that it is a 401, and that the request is safe to send again.
	// After a redirect, the first host may have carried it out.
	Refused bool
}

// Do sends a request, again if that is safe and may help. It follows a redirect to
// the hosts that mayGo takes. Neither its result nor its error holds what hide hides.
func (c *Client) Do(ctx context.Context, r *Request, mayGo func(syntax.Host) bool, hide *Redactor) (Result, error) {
	redirected := false
	client := &http.Client{Transport: c.transport, CheckRedirect: func(next *http.Request, via []*http.Request) error {
		redirected = true
		next.Header.Del("Referer")
		return checkRedirect(next.URL, via, mayGo)
	}}
	for attempt, pause := 1, firstPause; ; attempt, pause = attempt+1, 4*pause {
		got, err := r.send(ctx, client)
		if attempt < maxAttempts && r.call.idempotent() && mayPass(got.status, err) && sleep(ctx, pause/2+rand.N(pause)) {
			continue
		}
		var data []byte
		if err == nil {
			data, err = got.data(r.call.responseType, hide)
		}
		if err != nil {
			return Result{}, hide.Failure(ctx, "calling "+r.call.To.String(), err)
		}
		refused := got.status == http.StatusUnauthorized && (!redirected || r.call.idempotent())
		return Result{api.Fetched{Status: got.status, Data: data}, refused}, nil
	}
}

func checkRedirect(to *url.URL, via []*http.Request, mayGo func(syntax.Host) bool) error {
	switch host, err := hostOf(to); {
	case len(via) > maxRedirects:
		return api.Errorf(api.CodeUpstream, "the call is redirected past the limit of %d times", maxRedirects)
	case err != nil || !mayGo(host):
		return api.Errorf(api.CodeUpstream, "the call is redirected to a host that is not among the allowedHosts of its credentials")
	case to.Scheme != "https" && via[len(via)-1].URL.Scheme == "https":
		return api.Errorf(api.CodeUpstream, "the call is redirected from https to http")
	}
	return nil
}

// mayPass reports whether a failure may be over by the next attempt.
func mayPass(status int, err error) bool {
	if err != nil {
		return api.CodeOf(err) == ""
	}
	return status == http.StatusBadGateway || status == http.StatusServiceUnavailable || status == http.StatusGatewayTimeout
}

func sleep(ctx context.Context, d time.Duration) (whole bool) {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func (r *Request) send(ctx context.Context, client *http.Client) (got reply, err error) {
	req, err := http.NewRequestWithContext(ctx, r.call.Method, r.url.String(), strings.NewReader(r.body))
	if err != nil {
		return got, err
	}
	req.Header = r.header
	response, err := client.Do(req)
	if err != nil {
		return got, err
	}
	defer response.Body.Close()
	got = reply{status: response.StatusCode, contentType: response.Header.Get("Content-Type")}
	got.body, err = io.ReadAll(io.LimitReader(response.Body, maxReply+1))
	switch {
	case len(got.body) > maxReply:
		return got, api.Errorf(api.CodeUpstream, "the reply of %s is over the limit of 8 MiB", r.call.To)
	case len(got.body) > 0 && response.Header.Get("Content-Encoding") != "" &&
		!strings.EqualFold(response.Header.Get("Content-Encoding"), "identity"):
		// The transport has taken the header off a reply that it decompressed.
		return got, api.Errorf(api.CodeUpstream, "the reply of %s has a Content-Encoding other than gzip", r.call.To)
	}
	return got, err
}

// Failure turns the error of something that was being done into one for the caller.
func (r *Redactor) Failure(ctx context.Context, doing string, err error) error {
	if wrapper, ok := errors.AsType[*url.Error](err); ok {
		err = wrapper.Err // without the URL
	}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	refusal, ok := errors.AsType[*api.Error](err)
	if !ok {
		refusal = api.Errorf(api.CodeUpstream, "%s: %v", doing, err)
	}
	// Cut only after the redaction, which would not know half of a credential.
	message := r.Text(refusal.Message)
	return api.Errorf(refusal.Code, "%s", strings.ToValidUTF8(message[:min(len(message), syntax.MaxReason)], "?"))
}
