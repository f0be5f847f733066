package render

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"text/template"
	"unicode/utf8"
)

// maxOutput stops a loop that a value has made huge.
const maxOutput = 64 << 20

// FromTemplate returns the layout of a text/template; name serves only in errors.
// The text is parsed here and never again, so values are only ever data.
func FromTemplate(name string, text []byte) (Layout, error) {
	if !utf8.Valid(text) || bytes.IndexByte(text, 0) >= 0 {
		return nil, fmt.Errorf("%s is in UTF-16 or a legacy code page, and values are written in UTF-8: save it as UTF-8", name)
	}
	parsed, err := template.New(templateName).Option("missingkey=error").Funcs(object(nil).functions()).
		Parse(strings.TrimPrefix(string(text), "\uFEFF"))
	if err != nil {
		return nil, fmt.Errorf("%s: line %s", name, strings.TrimPrefix(err.Error(), "template: "+templateName+":"))
	}
	return func(values map[string]json.RawMessage) ([]byte, error) {
		keys, err := decodeKeys(values)
		if err != nil {
			return nil, err
		}
		bound, err := parsed.Clone()
		if err != nil {
			return nil, err
		}
		var out limitedBuffer
		if err := bound.Funcs(keys.functions()).Execute(&out, keys); err != nil {
			return nil, fmt.Errorf("%s: %s", name, withoutValues(err))
		}
		return out.data, nil
	}, nil
}

// templateName is what the library's errors call every template, so that they
// can be taken apart whatever the file is called.
const templateName = "template"

// safeError is an error of this package in a template's run. Its text is fixed: an
// argument, even the name of a key, may have been made from a secret.
type safeError string

func (m safeError) Error() string { return string(m) }

var (
	// failedAction takes the line, the template's own text there, and the reason.
	failedAction = regexp.MustCompile(`(?s)^template: template:([0-9]+):[0-9]+: executing ".*?" at <(.*?)>: (?:error calling \w+: )?(.*)$`)
	// harmlessReason matches the library's reasons as far as they hold only types
	// and the template's own text. Others print the value that they failed on.
	harmlessReason = regexp.MustCompile(`^(can't evaluate field \w+|wrong number of args for \w+: want [\w ]+ got \d+|` +
		`wrong type for value; expected \w+|(incompatible types|invalid type|missing argument) for comparison|` +
		`exceeded maximum template depth|template "[^"]*" not defined)`)
)

// withoutValues says where and why a template failed.
func withoutValues(err error) string {
	own, isOwn := errors.AsType[safeError](err)
	parts := failedAction.FindStringSubmatch(err.Error())
	switch {
	case parts == nil && isOwn:
		return string(own)
	case parts == nil:
		return "the template cannot be run"
	}
	reason := harmlessReason.FindString(parts[3])
	switch {
	case isOwn:
		reason = string(own)
	case strings.HasPrefix(parts[3], "map has no entry"):
		reason = `there is no such key or field; a key with dots is written key "a.b"`
	case strings.HasPrefix(parts[3], "range can't iterate"):
		reason = "range needs a list or an object"
	case reason == "":
		reason = "a value is of the wrong kind for this"
	}
	return fmt.Sprintf("line %s: %s: %s", parts[1], parts[2], reason)
}

type limitedBuffer struct{ data []byte }

func (b *limitedBuffer) Write(p []byte) (int, error) {
	if len(b.data)+len(p) > maxOutput {
		return 0, safeError(fmt.Sprintf("the output is over the limit of %d MiB", maxOutput>>20))
	}
	b.data = append(b.data, p...)
	return len(p), nil
}
