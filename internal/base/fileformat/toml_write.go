package fileformat

import (
	"bytes"
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/keywell-project/keywell/internal/base/syntax"
)

var tomlBareKey = regexp.MustCompile(`^[A-Za-z0-9_-]+$`)

func writeTOML(items []item) ([]byte, error) {
	keys := make(map[string]bool, len(items))
	for _, it := range items {
		keys[it.key] = true
	}
	var out []byte
	for _, it := range items {
		n, err := it.tree(TOML)
		if err != nil {
			return nil, err
		}
		out = append(appendTOMLKey(out, it, keys), " = "...)
		if out, err = appendTOML(out, n); err != nil {
			return nil, cannotHold(TOML, it.key, err.Error())
		}
		out = append(out, '\n')
	}
	return out, nil
}

// appendTOMLKey spells a key with bare dots, which other readers take for nested
// tables. It is one name instead where a table would have the name of a value,
// or would nest the file too deeply.
func appendTOMLKey(dst []byte, it item, keys map[string]bool) []byte {
	parts := strings.Split(it.key, ".")
	nests := len(parts)+syntax.Depth(it.value) <= syntax.MaxDepth
	for i := 1; nests && i < len(parts); i++ {
		nests = !keys[strings.Join(parts[:i], ".")]
	}
	if !nests {
		return appendTOMLName(dst, it.key)
	}
	for i, part := range parts {
		if i > 0 {
			dst = append(dst, '.')
		}
		dst = appendTOMLName(dst, part)
	}
	return dst
}

func appendTOMLName(dst []byte, name string) []byte {
	if tomlBareKey.MatchString(name) {
		return append(dst, name...)
	}
	return appendTOMLString(dst, jsonString(name))
}

// appendTOMLString appends a JSON string, which is a TOML string once DEL is escaped.
func appendTOMLString(dst, quoted []byte) []byte {
	return append(dst, bytes.ReplaceAll(quoted, []byte("\x7F"), []byte(`\u007f`))...)
}

func appendTOML(dst []byte, n *node) (_ []byte, err error) {
	switch n.kind {
	case listKind:
		dst = append(dst, '[')
		for i, element := range n.elements {
			if i > 0 {
				dst = append(dst, ", "...)
			}
			if dst, err = appendTOML(dst, element); err != nil {
				return nil, err
			}
		}
		return append(dst, ']'), nil
	case mapKind:
		dst = append(dst, '{')
		for i, m := range n.members {
			if i > 0 {
				dst = append(dst, ", "...)
			}
			dst = append(appendTOMLName(dst, m.name), " = "...)
			if dst, err = appendTOML(dst, m.value); err != nil {
				return nil, err
			}
		}
		return append(dst, '}'), nil
	default:
		return appendTOMLScalar(dst, n.scalar)
	}
}

func appendTOMLScalar(dst, value []byte) ([]byte, error) {
	var err error
	switch text := string(value); {
	case value[0] == '"':
		return appendTOMLString(dst, value), nil
	case text == "null":
		return nil, errors.New("the format has no null")
	case text == "true", text == "false":
	case strings.ContainsAny(text, ".eE"):
		_, err = strconv.ParseFloat(text, 64)
	default:
		_, err = strconv.ParseInt(text, 10, 64)
	}
	if err != nil {
		return nil, errors.New("the format has no numbers past 64 bits")
	}
	return append(dst, value...), nil
}
