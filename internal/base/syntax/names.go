package syntax

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keywell-project/keywell/api"
)

// DefaultTenant always exists.
const DefaultTenant = "default"

const (
	namePunctuation = "_.-"
	pathPunctuation = "_.-@+=:~"
)

// Path returns a secret's path in its one spelling: without a leading or
// trailing slash.
func Path(path string) (string, error) {
	if strings.Contains(path, "//") {
		return "", api.Errorf(api.CodeMalformed, "path must not contain //")
	}
	path = strings.TrimSuffix(strings.TrimPrefix(path, "/"), "/")
	if path == "" {
		return "", api.Errorf(api.CodeMalformed, "path is required")
	}
	if len(path) > MaxPath {
		return "", api.Errorf(api.CodeInvalid, "path is over the limit of %d bytes", MaxPath)
	}
	for segment := range strings.SplitSeq(path, "/") {
		if segment == "." || segment == ".." {
			return "", api.Errorf(api.CodeMalformed, "path must not have . or .. as a segment")
		}
		if r, found := stray(segment, pathPunctuation); found {
			return "", api.Errorf(api.CodeMalformed, "path has %q: a segment holds letters, digits and _ . - @ + = : ~", r)
		}
	}
	return path, nil
}

// PathPrefix returns the start of a path without its leading slash.
func PathPrefix(field, prefix string) (string, error) {
	if len(prefix) > MaxPath+1 {
		return "", api.Errorf(api.CodeInvalid, "%s is over the limit of %d bytes", field, MaxPath)
	}
	if r, found := stray(prefix, pathPunctuation+"/"); found {
		return "", api.Errorf(api.CodeMalformed, "%s has %q, which no path has", field, r)
	}
	return strings.TrimPrefix(prefix, "/"), nil
}

// Name checks the name of a tenant, environment, edition, service, tag or instance.
func Name(field, name string) error {
	if name == "" {
		return api.Errorf(api.CodeMalformed, "%s is required", field)
	}
	if len(name) > MaxName {
		return api.Errorf(api.CodeInvalid, "%s is over the limit of %d bytes", field, MaxName)
	}
	if r, found := stray(name, namePunctuation); found {
		return api.Errorf(api.CodeMalformed, "%s has %q: a name holds letters, digits and _ . -", field, r)
	}
	return nil
}

// OptionalName is [Name] for a field that may be empty.
func OptionalName(field, name string) error {
	if name == "" {
		return nil
	}
	return Name(field, name)
}

// ShortName returns the name of a named secret or of a connection, in lower case.
func ShortName(field, name string) (string, error) {
	if _, found := stray(name, "_-"); found || name == "" || len(name) > MaxName {
		return "", api.Errorf(api.CodeMalformed, "%s must match ^[a-zA-Z0-9_-]{1,128}$: 1 to 128 letters, digits, _ and -", field)
	}
	return strings.ToLower(name), nil
}

// CredentialPath returns the path of a credential's secret.
func CredentialPath(ref api.CredentialRef) (string, error) {
	for _, part := range [...]struct{ field, text string }{{"data_source_id", ref.DataSource}, {"var_name", ref.Variable}} {
		if _, found := stray(part.text, pathPunctuation); found || strings.Trim(part.text, ".") == "" || len(part.text) > MaxName {
			return "", api.Errorf(api.CodeMalformed, "%s must be 1 to %d letters, digits and _ . - @ + = : ~, and not dots alone",
				part.field, MaxName)
		}
	}
	return "credentials/" + ref.DataSource + "/" + ref.Variable, nil
}

// Key checks the key of an item.
func Key(field, key string) error {
	if key == "" {
		return api.Errorf(api.CodeInvalid, "%s must not be empty", field)
	}
	return Line(field, key, MaxKey)
}

// Line checks text that is shown on one line, such as a token's name.
func Line(field, text string, limit int) error {
	switch {
	case len(text) > limit:
		return api.Errorf(api.CodeInvalid, "%s is over the limit of %d bytes", field, limit)
	case !utf8.ValidString(text):
		return api.Errorf(api.CodeInvalid, "%s is not valid UTF-8", field)
	case strings.ContainsFunc(text, unicode.IsControl):
		return api.Errorf(api.CodeInvalid, "%s %q has a control character", field, text)
	}
	return nil
}

// Reason checks the reason that a writer gives for a change.
func Reason(reason string) error {
	switch {
	case len(reason) > MaxReason:
		return api.Errorf(api.CodeInvalid, "reason is over the limit of %d bytes", MaxReason)
	case !utf8.ValidString(reason) || strings.ContainsRune(reason, 0):
		return api.Errorf(api.CodeInvalid, "reason must be UTF-8 text")
	}
	return nil
}

// stray finds the first character that is neither an ASCII letter or digit
// nor in punctuation.
func stray(text, punctuation string) (rune, bool) {
	for _, r := range text {
		alphanumeric := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9'
		if !alphanumeric && !strings.ContainsRune(punctuation, r) {
			return r, true
		}
	}
	return 0, false
}
