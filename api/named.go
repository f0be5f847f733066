package api

import (
	"fmt"
	"io"
	"log/slog"
	"time"
)

// HeaderProject names the tenant on the routes of credentials, as [HeaderTenant] does.
const HeaderProject = "X-Project-Id"

// SecretText is a string that prints and logs as <redacted>.
type SecretText string

// Format prints <redacted> for every verb.
func (SecretText) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// LogValue logs <redacted>.
func (SecretText) LogValue() slog.Value { return slog.StringValue(redacted) }

// PutNamedSecret makes or updates a named secret: one whose path is its name, and
// whose one field is value.
type PutNamedSecret struct {
	// Name is in the URL of an update.
	Name  string      `json:"name,omitempty"`
	Value *SecretText `json:"value"`
	// AllowedHosts is as in [PutSecret].
	AllowedHosts []string `json:"allowed_hosts,omitzero"`
}

// NamedSecret describes a named secret.
type NamedSecret struct {
	Name      string    `json:"name"`
	CreatedAt time.Time `json:"created_at,omitzero"`
	UpdatedAt time.Time `json:"updated_at,omitzero"`
}

// NamedSecretList is a page of named secrets, in name order.
type NamedSecretList struct {
	Secrets []NamedSecret `json:"secrets"`
	Next    string        `json:"next,omitempty"`
}

// CredentialRef names the secret credentials/DataSource/Variable.
type CredentialRef struct {
	DataSource string `json:"data_source_id"`
	Variable   string `json:"var_name"`
}

// PutCredential asks for the next version of a credential.
type PutCredential struct {
	// Value is any JSON value, and null only with Nullable.
	Value    Values `json:"value"`
	Nullable bool   `json:"nullable,omitzero"`
	// AllowedHosts is as in [PutSecret].
	AllowedHosts []string `json:"allowed_hosts,omitzero"`
}

// Credential is the current version of a credential.
type Credential struct {
	CredentialRef
	// Value is one JSON value. The reply to a put has none.
	Value Values `json:"value,omitzero"`
	// Version is such as v3.
	Version   string    `json:"version"`
	UpdatedAt time.Time `json:"updated_at"`
}
