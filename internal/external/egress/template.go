package egress

import (
	"crypto/rand"
	"encoding/xml"
	"mime"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

// maxFilled bounds a request after its templates are filled.
const maxFilled = 8 << 20

var placeholder = regexp.MustCompile(`\{\{ *([A-Za-z_][\w.-]*) *\}\}`)

// template is text around placeholders. It is parsed before any value is known, so
// a value is never read as one.
type template struct {
	// field names it in errors.
	field string
	// texts has one more than names.
	texts, names []string
}

func parseTemplate(field, text string) template {
	t, end := template{field: field}, 0
	for _, at := range placeholder.FindAllStringSubmatchIndex(text, -1) {
		t.texts, t.names, end = append(t.texts, text[end:at[0]]), append(t.names, text[at[2]:at[3]]), at[1]
	}
	t.texts = append(t.texts, text[end:])
	return t
}

// Values gives each name its JSON value.
type Values map[string]api.Values

// TextOf returns a string's content, nothing for null, and any other value's JSON.
func TextOf(value []byte) string {
	if content, err := jsontext.AppendUnquote(nil, value); err == nil {
		return string(content)
	}
	if string(value) == "null" {
		return ""
	}
	return string(value)
}

// An escaper makes a value fit its place. It gets each text before it, in order.
// Its error completes a sentence about the placeholder, and quotes no value.
type escaper func(before string, value []byte) (escaped, problem string)

func (t template) fill(values Values, room *int, escape escaper) (string, error) {
	var filled strings.Builder
	for i, name := range t.names {
		escaped, problem := escape(t.texts[i], values[name])
		if problem != "" {
			return "", api.Errorf(api.CodeInvalid, "{{ %.64s }} in %s %s", name, t.field, problem)
		}
		*room -= len(t.texts[i]) + len(escaped)
		if *room < 0 {
			return "", api.Errorf(api.CodeTooLarge, "the request is over the limit of 8 MiB once its templates are filled")
		}
		filled.WriteString(t.texts[i])
		filled.WriteString(escaped)
	}
	filled.WriteString(t.texts[len(t.names)])
	return filled.String(), nil
}

func asText(_ string, value []byte) (string, string) { return TextOf(value), "" }

func inHeader(_ string, value []byte) (string, string) {
	text := TextOf(value)
	if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }) {
		return "", "has a line break or another control character, which a header cannot hold"
	}
	return text, ""
}

// An escape that a value completes would change its first characters, and so
// hide the rest from the redaction.
const midEscape = "is in the middle of an escape"

// PercentEncode leaves only what no reader of a URL gives a meaning.
func PercentEncode(text string) string { return strings.ReplaceAll(url.QueryEscape(text), "+", "%20") }

func inURL(before string, value []byte) (string, string) {
	if strings.Contains(before[max(0, len(before)-2):], "%") {
		return "", midEscape
	}
	return PercentEncode(TextOf(value)), ""
}

var openEntity = regexp.MustCompile(`&[#\w]*$`)

func inXML(before string, value []byte) (string, string) {
	if openEntity.MatchString(before[max(0, len(before)-32):]) {
		return "", midEscape
	}
	var escaped strings.Builder
	_ = xml.EscapeText(&escaped, []byte(TextOf(value))) // a Builder does not fail
	return escaped.String(), ""
}

// inJSON writes a value as the content of a string where it stands in one, and
// elsewhere as JSON.
func inJSON() escaper {
	quoted := false
	return func(before string, value []byte) (string, string) {
		i := 0
		for ; i < len(before); i++ {
			switch {
			case before[i] == '"':
				quoted = !quoted
			case quoted && strings.HasPrefix(before[i:], `\u`):
				i += len(`\u0000`) - 1
			case quoted && before[i] == '\\':
				i++
			}
		}
		switch {
		case i > len(before):
			return "", midEscape
		case !quoted:
			return string(value), ""
		}
		text := syntax.AppendString(nil, TextOf(value))
		return string(text[1 : len(text)-1]), ""
	}
}

// inMultipart keeps a value inside its part's header. No value can end a part, for
// the boundary is random.
func inMultipart(boundary string) escaper {
	inHeaders := true
	return func(before string, value []byte) (string, string) {
		if start := strings.LastIndex(before, "--"+boundary); start >= 0 {
			before, inHeaders = before[start:], true
		}
		text := TextOf(value)
		inHeaders = inHeaders && !strings.Contains(before, "\r\n\r\n")
		if inHeaders && strings.ContainsAny(text, "\r\n\"") {
			return "", "would end a header of its part"
		}
		return text, ""
	}
}

// withOwnBoundary returns a multipart body and its Content-Type with a random
// boundary, and any other as it is. To refuse a credential that holds the caller's
// boundary would let the caller guess it, a character at a time.
func (t template) withOwnBoundary(contentType string) (template, string) {
	mediaType, params, _ := mime.ParseMediaType(contentType)
	given := params["boundary"]
	if !strings.HasPrefix(mediaType, "multipart/") || given == "" || len(t.names) == 0 {
		return t, contentType
	}
	params["boundary"], t.texts = rand.Text(), slices.Clone(t.texts)
	for i, text := range t.texts {
		t.texts[i] = strings.ReplaceAll(text, "--"+given, "--"+params["boundary"])
	}
	return t, mime.FormatMediaType(mediaType, params)
}

func isJSON(mediaType string) bool { return strings.HasSuffix(mediaType, "json") }

// inBody returns the escaper for a Content-Type.
func inBody(contentType string) escaper {
	switch mediaType, params, _ := mime.ParseMediaType(contentType); {
	case isJSON(mediaType):
		return inJSON()
	case strings.HasSuffix(mediaType, "xml"):
		return inXML
	case mediaType == "application/x-www-form-urlencoded":
		return inURL
	case strings.HasPrefix(mediaType, "multipart/"):
		return inMultipart(params["boundary"])
	}
	return asText
}
