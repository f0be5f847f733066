package egress

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/http/httpguts"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

const (
	defaultTimeout = 30 * time.Second
	// maxTimeout ends before the server gives up on writing its own reply.
	maxTimeout = 100 * time.Second
)

// Call is a request whose templates are checked and not yet filled.
type Call struct {
	Method string
	// To does not depend on any value.
	To syntax.Host
	// Names are those of the placeholders, in order.
	Names []string

	origin        string // the URL up to its path
	target        template
	query, header []pair
	basic         []template // none, or the user's name and the password
	body          template
	// bodyType is the Content-Type unless a header gives one.
	bodyType     string
	responseType string
	timeout      time.Duration
}

type pair struct {
	name  string
	value template
}

func invalid(format string, args ...any) error { return api.Errorf(api.CodeInvalid, format, args...) }

// Parse checks a request's description.
func Parse(source api.FetchSource) (*Call, error) {
	c := &Call{
		Method:       strings.ToUpper(cmp.Or(source.Method, http.MethodGet)),
		responseType: strings.ToUpper(cmp.Or(source.ResponseType, typeJSON)),
		timeout:      cmp.Or(time.Duration(source.Timeout*float64(time.Second)), defaultTimeout),
	}
	switch {
	case !c.idempotent() && c.Method != http.MethodPost && c.Method != http.MethodPatch:
		return nil, invalid("method must be GET, HEAD, OPTIONS, PUT, DELETE, POST or PATCH")
	case converters[c.responseType] == nil:
		return nil, invalid("response_type must be JSON, CSV, XML or TEXT")
	case source.Timeout < 0 || source.Timeout > maxTimeout.Seconds():
		return nil, invalid("timeout must be a number of seconds, up to the limit of %.0f", maxTimeout.Seconds())
	}
	if err := c.parseURL(source.URL); err != nil {
		return nil, err
	}
	if err := c.parseHeaders(source); err != nil {
		return nil, err
	}
	for _, name := range slices.Sorted(maps.Keys(source.Query)) {
		c.query = append(c.query, pair{name, c.parse("query", source.Query[name])})
	}
	c.parseBody(source.Body)
	slices.Sort(c.Names)
	c.Names = slices.Compact(c.Names)
	return c, nil
}

func (c *Call) idempotent() bool {
	return slices.Contains([]string{http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodPut, http.MethodDelete}, c.Method)
}

func (c *Call) parse(field, text string) template {
	t := parseTemplate(field, text)
	c.Names = append(c.Names, t.names...)
	return t
}

func (c *Call) parseURL(text string) (err error) {
	if text == "" {
		return api.Errorf(api.CodeMalformed, "data_source_spec.source.url is required")
	}
	text, _, _ = strings.Cut(text, "#")
	scheme, rest, _ := strings.Cut(text, "://")
	end := strings.IndexAny(rest+"/", "/?")
	c.origin = scheme + "://" + rest[:end]
	if strings.ContainsAny(c.origin, "{}") {
		return invalid("url has a placeholder before its path: the scheme, the host and the port must be plain text")
	}
	u, err := url.Parse(c.origin)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https":
		return invalid("url must be such as https://api.example.com/path")
	case u.User != nil:
		return invalid("url has a user's name: give that in basic_auth")
	}
	c.target = c.parse("url", rest[end:])
	// Given any such byte, net/url would encode the path anew, and a value's %2F as a slash.
	for i, text := range c.target.texts {
		c.target.texts[i] = notOfURL.ReplaceAllStringFunc(text, PercentEncode)
	}
	c.To, err = hostOf(u)
	return err
}

var notOfURL = regexp.MustCompile(`[^\w.~!$&'()*+,;=:@/?%[\]-]+`)

func hostOf(u *url.URL) (syntax.Host, error) {
	port, err := strconv.Atoi(cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme]))
	if err != nil || port == 0 {
		port = -1
	}
	return syntax.NewHost("the url's host", u.Hostname(), port)
}

// ownHeaders are the broker's to set. With some of them a caller could send the
// request elsewhere, or get a reply that the redaction cannot read.
var ownHeaders = []string{
	"Accept-Encoding", "Connection", "Content-Length", "Expect", "Host", "Te", "Trailer", "Transfer-Encoding", "Upgrade",
}

func (c *Call) parseHeaders(source api.FetchSource) error {
	for _, given := range slices.Sorted(maps.Keys(source.Headers)) {
		name, value := http.CanonicalHeaderKey(given), source.Headers[given]
		switch {
		case !httpguts.ValidHeaderFieldName(name) || len(name) > syntax.MaxKey:
			return invalid("headers has %.64q, which is not a header's name", given)
		case slices.Contains(ownHeaders, name), name == "Authorization" && source.BasicAuth != nil:
			return invalid("headers has %s, which the broker sets", name)
		case !httpguts.ValidHeaderFieldValue(value):
			return invalid("the header %s has a line break or another control character", name)
		}
		c.header = append(c.header, pair{name, c.parse("the header "+name, value)})
	}
	if auth := source.BasicAuth; auth != nil {
		c.basic = []template{c.parse("basic_auth.username", auth.Username), c.parse("basic_auth.password", auth.Password)}
	}
	return nil
}

func (c *Call) parseBody(body []byte) {
	text := TextOf(body)
	switch start := strings.TrimSpace(text); {
	case start == "":
	case strings.HasPrefix(start, "<"):
		c.bodyType = "application/xml"
	case body[0] != '"', start[0] == '[', start[0] == '{' && !strings.HasPrefix(start, "{{"):
		c.bodyType = "application/json"
	default:
		c.bodyType = "text/plain; charset=utf-8"
	}
	c.body = c.parse("body", text)
}

// Request is a [Call] with its templates filled. It holds credentials.
type Request struct {
	call   *Call
	url    *url.URL
	header http.Header
	body   string
}

// Fill gives the placeholders values, of which there must be one for each name.
func (c *Call) Fill(values Values) (r *Request, err error) {
	r, room := &Request{call: c, header: http.Header{}}, maxFilled
	if r.url, err = c.fillURL(values, &room); err != nil {
		return nil, err
	}
	if err := c.fillHeader(r.header, values, &room); err != nil {
		return nil, err
	}
	body, contentType := c.body.withOwnBoundary(r.header.Get("Content-Type"))
	if contentType != "" {
		r.header.Set("Content-Type", contentType)
	}
	if r.body, err = body.fill(values, &room, inBody(contentType)); err != nil {
		return nil, err
	}
	if mediaType, _, _ := mime.ParseMediaType(contentType); mediaType == "application/json" && len(c.body.names) > 0 &&
		!jsontext.Value(r.body).IsValid() {
		return nil, invalid("body is not valid JSON once it is filled")
	}
	return r, nil
}

func (c *Call) fillURL(values Values, room *int) (*url.URL, error) {
	target, err := c.target.fill(values, room, inURL)
	if err != nil {
		return nil, err
	}
	for _, p := range c.query {
		value, err := p.value.fill(values, room, asText)
		if err != nil {
			return nil, err
		}
		separator := "?"
		if strings.Contains(target, "?") {
			separator = "&"
		}
		target += separator + PercentEncode(p.name) + "=" + PercentEncode(value)
	}
	u, err := url.Parse(c.origin + target)
	if err != nil {
		return nil, invalid("url has a %% that starts no escape") // err quotes it
	}
	if segments := strings.Split(u.EscapedPath(), "/"); slices.Contains(segments, "..") || slices.Contains(segments, ".") {
		return nil, invalid("url has . or .. as a segment once it is filled")
	}
	return u, nil
}

func (c *Call) fillHeader(header http.Header, values Values, room *int) error {
	for _, p := range c.header {
		value, err := p.value.fill(values, room, inHeader)
		if err != nil {
			return err
		}
		// A reply could otherwise be taken in pieces that are too small to recognize.
		if p.name == "Range" && strings.Contains(strings.ToLower(value), "bytes") {
			return invalid("the header Range cannot ask for bytes")
		}
		header.Add(p.name, value)
	}
	var basic []string
	for _, t := range c.basic {
		part, err := t.fill(values, room, asText)
		if err != nil {
			return err
		}
		basic = append(basic, part)
	}
	if basic != nil {
		header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(strings.Join(basic, ":"))))
	}
	for name, usual := range map[string]string{"Content-Type": c.bodyType, "User-Agent": "keywell-broker"} {
		if header.Get(name) == "" && usual != "" {
			header.Set(name, usual)
		}
	}
	return nil
}

// Basic returns what basic_auth was encoded as, as a JSON value, or nil.
func (r *Request) Basic() api.Values {
	if r.call.basic == nil {
		return nil
	}
	return syntax.AppendString(nil, strings.TrimPrefix(r.header.Get("Authorization"), "Basic "))
}

// Digest is equal for two requests only if they ask for the same.
func (r *Request) Digest() [sha256.Size]byte {
	sum := sha256.New()
	fmt.Fprintf(sum, "%s %s %q %q\n%s", r.call.Method, r.call.responseType, r.url, r.header, r.body)
	return [sha256.Size]byte(sum.Sum(nil))
}
