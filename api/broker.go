package api

import (
	"encoding/json"
	"time"
)

// Fetch asks the broker to make an HTTP call with credentials that the caller
// only refers to.
type Fetch struct {
	Spec FetchSpec `json:"data_source_spec"`
	// Credentials and Params give the names in the templates their values.
	Credentials map[string]CredentialRef   `json:"credential_refs,omitempty"`
	Params      map[string]json.RawMessage `json:"configured_params,omitempty"`
	// RunID goes into the audit records.
	RunID string `json:"run_id,omitempty"`
}

// FetchSpec describes a call. DataSource and Name only label it in the audit log.
type FetchSpec struct {
	DataSource string       `json:"data_source_id,omitempty"`
	Name       string       `json:"name,omitempty"`
	Source     FetchSource  `json:"source"`
	Caching    FetchCaching `json:"caching,omitzero"`
}

// FetchSource is an HTTP request whose texts may hold {{ name }}.
type FetchSource struct {
	URL string `json:"url"`
	// Method is GET when empty.
	Method    string            `json:"method,omitempty"`
	Query     map[string]string `json:"query,omitempty"`
	Headers   map[string]string `json:"headers,omitempty"`
	BasicAuth *BasicAuth        `json:"basic_auth,omitempty"`
	// Body is a JSON string with the body's text, or any other JSON to send as it is.
	Body json.RawMessage `json:"body,omitempty"`
	// ResponseType is JSON (the default), CSV, XML or TEXT.
	ResponseType string `json:"response_type,omitempty"`
	// Timeout is in seconds, for all attempts together: 30 when 0.
	Timeout float64 `json:"timeout,omitzero"`
}

// BasicAuth is the two templates of a Basic Authorization header.
type BasicAuth struct {
	Username string `json:"username"`
	Password string `json:"password"`
}

// FetchCaching lets a successful reply be used again for TTL seconds.
type FetchCaching struct {
	Enabled bool `json:"enabled"`
	TTL     int  `json:"ttl,omitzero"`
}

// Fetched is the reply of the outside service, without the credentials.
type Fetched struct {
	Status int             `json:"status"`
	Data   json.RawMessage `json:"data"`
	Cached bool            `json:"cached"`
}

// The types below pass between a server and a broker that runs alone.

// BrokerSession is what a broker needs to follow a server.
type BrokerSession struct {
	// Revision is where it starts to read events.
	Revision int64 `json:"revision"`
	// CacheKey, in base64, is the same for the brokers of one identity.
	CacheKey SecretText `json:"cacheKey"`
}

// AskPermit asks whether a broker's caller may have some secrets sent.
type AskPermit struct {
	Token  SecretText `json:"token"`
	Tenant string     `json:"tenant,omitempty"`
	Paths  []string   `json:"paths"`
	// MinRevision is that of the last event that the broker has heard.
	MinRevision int64 `json:"minRevision,omitzero"`
}

// Permit is the answer to an [AskPermit]: a Refusal, or the rest.
type Permit struct {
	Refusal *Error `json:"refusal,omitempty"`
	Tenant  string `json:"tenant,omitempty"`
	// TenantSince tells the tenant from an earlier one of its name.
	TenantSince int64 `json:"tenantSince,omitzero"`
	// Ticket is an attribution token: it lets the broker report uses in the caller's name.
	Ticket    []byte    `json:"ticket,omitempty"`
	ExpiresAt time.Time `json:"expiresAt,omitzero"`
}

// AskLoan asks for a secret that a broker is to send.
type AskLoan struct {
	Tenant      string `json:"tenant"`
	Path        string `json:"path"`
	MinRevision int64  `json:"minRevision,omitzero"`
}

// Loan is the current version of a secret, with where it may go.
type Loan struct {
	// Value is one JSON value.
	Value        Values    `json:"value"`
	Version      int       `json:"version"`
	AllowedHosts []string  `json:"allowedHosts"`
	ExpiresAt    time.Time `json:"expiresAt,omitzero"`
	// Revision is one at which this version was current.
	Revision int64 `json:"revision"`
}

// BrokerReport has what a broker did, for the audit log.
type BrokerReport struct {
	Uses []BrokerUse `json:"uses"`
}

// BrokerUse is the use of the secret at Path or, without one, a whole fetch.
type BrokerUse struct {
	Ticket  []byte    `json:"ticket"`
	Time    time.Time `json:"time"`
	Path    string    `json:"path,omitempty"`
	Version int       `json:"version,omitzero"`
	// Label names a fetch.
	Label   string `json:"label,omitempty"`
	RunID   string `json:"runId,omitempty"`
	Reason  string `json:"reason,omitempty"`
	Failure *Error `json:"failure,omitempty"`

	TraceID   string `json:"traceId"`
	Address   string `json:"address"`
	UserAgent string `json:"userAgent,omitempty"`
}
