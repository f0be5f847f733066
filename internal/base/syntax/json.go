package syntax

import (
	"bytes"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keywell-project/keywell/api"
)

// JSON returns a value without white space or needless escapes, so that equal
// values are equal bytes. Numbers keep their digits and objects their order.
// The value may be a secret's, so no error quotes it.
func JSON(field string, value []byte) ([]byte, error) {
	if len(value) == 0 {
		return nil, api.Errorf(api.CodeMalformed, "%s is required", field)
	}
	if Depth(value) > MaxDepth {
		return nil, api.Errorf(api.CodeInvalid, "%s is nested past the limit of %d levels", field, MaxDepth)
	}
	compact := jsontext.Value(bytes.Clone(value))
	if compact.Format(jsontext.PreserveRawStrings(false)) == nil {
		return compact, nil
	}
	switch original := jsontext.Value(value); {
	case !utf8.Valid(value) || original.IsValid(jsontext.AllowInvalidUTF8(true)):
		return nil, api.Errorf(api.CodeInvalid, "%s is not valid UTF-8: encode binary data as base64", field)
	case original.IsValid(jsontext.AllowDuplicateNames(true)):
		return nil, api.Errorf(api.CodeInvalid, "%s has an object that names a field twice", field)
	}
	return nil, api.Errorf(api.CodeMalformed, "%s is not valid JSON", field)
}

// Depth returns how deeply the objects and lists of a JSON text nest.
func Depth(text []byte) int {
	depth, deepest, quoted := 0, 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '"':
			quoted = !quoted
		case quoted && c == '\\':
			i++
		case quoted:
		case c == '{' || c == '[':
			depth++
			deepest = max(deepest, depth)
		case c == '}' || c == ']':
			depth--
		}
	}
	return deepest
}

// AppendString appends valid UTF-8 text as a JSON string.
func AppendString(dst []byte, text string) []byte {
	dst, _ = jsontext.AppendQuote(dst, text) // the error reports only invalid UTF-8
	return dst
}
