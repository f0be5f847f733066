package api

import "time"

// AckStatus says what a consumer did with a result.
type AckStatus string

// The statuses of an [Ack].
const (
	AckApplied AckStatus = "applied"
	AckFailed  AckStatus = "failed"
)

// Ack is a consumer's report that its program has taken a result, or has refused it.
type Ack struct {
	// Query is that of the consumer's watch, and so names an instance.
	Query    Query     `json:"query"`
	ETag     string    `json:"eTag"`
	Revision int64     `json:"revision"`
	Status   AckStatus `json:"status"`
	// Error is why it failed. It must hold no secret, and is cut at 1,024 bytes.
	Error string `json:"error,omitempty"`
}

// ConsumerState says whether a consumer has applied what it is served.
type ConsumerState string

// The states of a consumer.
const (
	// ConsumerCurrent has applied what it is served, ConsumerFailed has refused it,
	// and ConsumerBehind has said neither yet.
	ConsumerCurrent ConsumerState = "current"
	ConsumerBehind  ConsumerState = "behind"
	ConsumerFailed  ConsumerState = "failed"
	// ConsumerGone has no watch open.
	ConsumerGone ConsumerState = "gone"
)

// Consumer is a watch that names an instance.
type Consumer struct {
	Instance string   `json:"instanceId"`
	Service  string   `json:"serviceId"`
	Env      string   `json:"env,omitempty"`
	Tenant   string   `json:"tenantId"`
	Tags     []string `json:"tags,omitempty"`
	Prefix   string   `json:"prefix,omitempty"`

	State ConsumerState `json:"state"`
	// Error is that of its last acknowledgement.
	Error string `json:"error"`
	// Revision is that of the last result that it applied, or 0.
	Revision int64 `json:"revision"`
	// Secrets are the versions in that result, of those that the caller may list.
	Secrets    []HeldSecret `json:"secrets"`
	LastSeenAt time.Time    `json:"lastSeenAt"`
	// Actor is the name of its identity, and Node the one that it watches at.
	Actor string `json:"actor"`
	Node  string `json:"node"`
}

// HeldSecret is a version of a secret that a consumer holds.
type HeldSecret struct {
	Tenant  string `json:"tenant"`
	Path    string `json:"path"`
	Version int    `json:"version"`
}

// ConsumerList is a page of consumers, by tenant, service and instance.
type ConsumerList struct {
	Consumers []Consumer `json:"consumers"`
	Next      string     `json:"next"`
}
