package api

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"unicode/utf8"
)

const redacted = "<redacted>"

// Values is the content of one secret version: a JSON object of fields, held
// as text so that every digit survives. It prints and logs as <redacted>.
type Values []byte

// NewValues encodes fields. Pass a number that must keep its digits as a
// [json.Number] or a [json.RawMessage].
func NewValues(fields map[string]any) (Values, error) {
	for name, value := range fields {
		// encoding/json would replace the bad bytes silently.
		if !validText(name) || !validText(value) {
			return nil, fmt.Errorf("field %q is not valid UTF-8: encode binary data as base64", name)
		}
	}
	return json.Marshal(fields)
}

func validText(value any) bool {
	switch value := value.(type) {
	case string:
		return utf8.ValidString(value)
	case []string:
		for _, element := range value {
			if !validText(element) {
				return false
			}
		}
	case []any:
		for _, element := range value {
			if !validText(element) {
				return false
			}
		}
	case map[string]string:
		for name, element := range value {
			if !validText(name) || !validText(element) {
				return false
			}
		}
	case map[string]any:
		for name, element := range value {
			if !validText(name) || !validText(element) {
				return false
			}
		}
	}
	return true
}

// Fields returns each field's JSON. What it returns is no longer redacted.
func (v Values) Fields() (map[string]json.RawMessage, error) {
	var fields map[string]json.RawMessage
	if json.Unmarshal(v, &fields) != nil {
		// The decoder's own error may quote the text.
		return nil, errors.New("a secret's values must be a JSON object")
	}
	return fields, nil
}

// MarshalJSON returns the values in the clear.
func (v Values) MarshalJSON() ([]byte, error) {
	if len(v) == 0 {
		return []byte("null"), nil
	}
	return v, nil
}

// UnmarshalJSON keeps a copy of data.
func (v *Values) UnmarshalJSON(data []byte) error {
	*v = append(Values(nil), data...)
	return nil
}

// Format prints <redacted> for every verb.
func (Values) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redacted) }

// LogValue logs <redacted>.
func (Values) LogValue() slog.Value { return slog.StringValue(redacted) }
