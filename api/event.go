package api

import (
	"net/url"
	"strconv"
	"time"
)

// Event is one change to one thing, as a CloudEvent of version 1.0. It holds
// no value.
type Event struct {
	SpecVersion string `json:"specversion"`
	// ID is the same each time that the event is delivered.
	ID     string `json:"id"`
	Source string `json:"source"`
	// Type is such as keywell.v1.config.changed.
	Type string `json:"type"`
	// Subject is a scope, a secret's path, or the id of a tenant, a token or a node.
	Subject         string    `json:"subject"`
	Time            time.Time `json:"time"`
	DataContentType string    `json:"datacontenttype"`
	// Revision counts within History.
	Revision int64  `json:"revision"`
	History  string `json:"history"`
	// PartitionKey is equal in the events about one thing, which stay in order.
	PartitionKey string    `json:"partitionkey"`
	TraceParent  string    `json:"traceparent"`
	Data         EventData `json:"data"`
}

// EventData says what changed and who changed it.
type EventData struct {
	// Tenant is empty for what all tenants share.
	Tenant string `json:"tenant"`
	// Scope is that of a bundle, and Path that of a secret.
	Scope   string `json:"scope,omitempty"`
	Path    string `json:"path,omitempty"`
	Version int    `json:"version,omitzero"`
	// Keys are the items of a bundle that changed.
	Keys []string `json:"keys,omitempty"`
	// ExpiresAt comes with the warning of an expiry.
	ExpiresAt time.Time `json:"expiresAt,omitzero"`
	Actor     string    `json:"actor"`
	Reason    string    `json:"reason"`
}

// EventQuery selects events. Every field is optional.
type EventQuery struct {
	// After is a revision, or the id of a streamed event. Without it the
	// stream starts at the present.
	After string
	// Until ends the stream after this revision.
	Until int64
	// Tenant keeps a tenant's events and those that all tenants share.
	Tenant string
	// Type is patterns between commas, such as keywell.v1.secret.*.
	Type string
	// Rights adds the events that may have taken rights from someone in a tenant
	// that the caller reaches. Those that it may not see have no subject or data.
	Rights bool
}

// Params returns q as the parameters of a URL.
func (q EventQuery) Params() url.Values {
	params := url.Values{}
	for name, value := range map[string]string{"after": q.After, "tenantId": q.Tenant, "type": q.Type} {
		if value != "" {
			params.Set(name, value)
		}
	}
	if q.Rights {
		params.Set("rights", "true")
	}
	if q.Until != 0 {
		params.Set("until", strconv.FormatInt(q.Until, 10))
	}
	return params
}
