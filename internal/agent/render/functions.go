package render

import (
	"encoding/base64"
	"fmt"
	"reflect"
	"strings"
	"text/template"
)

// functions returns what a template can call, given all the keys.
func (o object) functions() template.FuncMap {
	return template.FuncMap{
		"key":    o.key,
		"keyOr":  o.keyOr,
		"has":    o.has,
		"under":  o.under,
		"index":  index,
		"join":   join,
		"json":   compactJSON,
		"quote":  func(value any) (string, error) { return compactJSON(fmt.Sprint(value)) },
		"shell":  shellWord,
		"base64": func(value any) string { return base64.StdEncoding.EncodeToString(fmt.Append(nil, value)) },
	}
}

func (o object) key(name string) (any, error) {
	if !o.has(name) {
		return nil, safeError("the key is not set")
	}
	return o[name], nil
}

func (o object) keyOr(name string, fallback any) any {
	if !o.has(name) {
		return forTemplate(fallback)
	}
	return o[name]
}

func (o object) has(name string) bool {
	_, found := o[name]
	return found
}

// under returns the keys that start with a prefix, without it.
func (o object) under(prefix string) object {
	found := object{}
	for key, value := range o {
		if rest, ok := strings.CutPrefix(key, prefix); ok {
			found[rest] = value
		}
	}
	return found
}

// index stands in for the built-in one, which finds <no value> under a missing key.
func index(value any, steps ...any) (any, error) {
	for _, step := range steps {
		fields, _ := value.(object)
		elements, _ := value.(list)
		switch at := reflect.ValueOf(step); {
		case at.Kind() == reflect.String && fields.has(at.String()):
			value = fields[at.String()]
		case at.CanInt() && at.Int() >= 0 && at.Int() < int64(len(elements)):
			value = elements[at.Int()]
		default:
			return nil, safeError("there is no such key, field or element")
		}
	}
	return value, nil
}

func join(separator string, value any) (string, error) {
	elements, ok := value.(list)
	if !ok {
		return "", safeError("join needs a list")
	}
	texts := make([]string, len(elements))
	for i, element := range elements {
		texts[i] = fmt.Sprint(element)
	}
	return strings.Join(texts, separator), nil
}

func shellWord(value any) (string, error) {
	text := fmt.Sprint(value)
	if strings.ContainsRune(text, 0) {
		return "", safeError("the value has a NUL, which no shell can hold: use base64")
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'", nil
}
