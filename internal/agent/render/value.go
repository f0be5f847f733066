package render

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
)

// A template sees strings, booleans, whole numbers that fit as int64, other
// numbers as json.Number, and the types below. Each prints as its JSON, where
// Go's own would print map[a:1] or <no value>.
type (
	object map[string]any
	list   []any
	// null is a slice because if takes an empty one for false.
	null []struct{}
)

func (o object) Format(f fmt.State, _ rune) { formatJSON(f, o) }
func (l list) Format(f fmt.State, _ rune)   { formatJSON(f, l) }
func (n null) Format(f fmt.State, _ rune)   { formatJSON(f, n) }

func formatJSON(f fmt.State, value any) {
	text, _ := compactJSON(value) // it was decoded from JSON
	fmt.Fprint(f, text)
}

func compactJSON(value any) (string, error) {
	text, err := encodeJSON(value, "")
	return strings.TrimSuffix(string(text), "\n"), err
}

// encodeJSON leaves <, > and & as they are, and ends the line.
func encodeJSON(value any, indent string) ([]byte, error) {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if encoder.Encode(value) != nil {
		return nil, safeError("a value has no form in JSON")
	}
	return out.Bytes(), nil
}

func decodeKeys(values map[string]json.RawMessage) (object, error) {
	keys := make(object, len(values))
	for key, raw := range values {
		var value any
		decoder := json.NewDecoder(bytes.NewReader(raw))
		decoder.UseNumber()
		if decoder.Decode(&value) != nil {
			return nil, fmt.Errorf("the value of the key %s is not JSON", key)
		}
		keys[key] = forTemplate(value)
	}
	return keys, nil
}

// forTemplate takes over what encoding/json has decoded.
func forTemplate(value any) any {
	switch value := value.(type) {
	case nil:
		return null(nil)
	case json.Number:
		if n, err := value.Int64(); err == nil && strconv.FormatInt(n, 10) == string(value) {
			return n
		}
	case []any:
		for i, element := range value {
			value[i] = forTemplate(element)
		}
		return list(value)
	case map[string]any:
		for name, field := range value {
			value[name] = forTemplate(field)
		}
		return object(value)
	}
	return value
}
