package egress

import (
	"encoding/hex"
	"html"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// escaping is a way in which text writes some characters as others.
type escaping struct {
	// leads are the bytes that an escape starts with.
	leads string
	// read returns what the escape at the start of text stands for, which is
	// shorter, and its own length. That is 0 if there is none.
	read func(text string) (plain string, length int)
}

var (
	backslashes = escaping{`\`, readBackslash}
	escapings   = [...]escaping{
		backslashes,
		{"%", readPercent},
		{"&", readEntity},
		// base64 is often broken into lines.
		{"\r\n", func(string) (string, int) { return "", 1 }},
	}
)

func readPercent(text string) (string, int) {
	if plain, err := hex.DecodeString(text[1:min(3, len(text))]); err == nil && len(plain) == 1 {
		return string(plain), 3
	}
	return "", 0
}

// readBackslash knows the escapes of JSON, and those of C, Go and Python.
func readBackslash(text string) (string, int) {
	const pair = len(`\ud83d\ude00`)
	if len(text) >= pair && strings.EqualFold(text[:3], `\ud`) && text[6] == '\\' {
		if plain, err := jsontext.AppendUnquote(nil, []byte(`"`+text[:pair]+`"`)); err == nil {
			return string(plain), pair
		}
	}
	if len(text) > 1 && strings.ContainsAny(text[1:2], `/'"`) {
		return text[1:2], 2
	}
	r, multibyte, rest, err := strconv.UnquoteChar(text, 0)
	switch {
	case err != nil:
		return "", 0
	case multibyte:
		return string(r), len(text) - len(rest)
	}
	return string([]byte{byte(r)}), len(text) - len(rest)
}

func readEntity(text string) (string, int) {
	length := strings.IndexByte(text[:min(len(text), 12)], ';') + 1
	if plain := html.UnescapeString(text[:length]); len(plain) < length && !strings.Contains(text[1:length], "&") {
		return plain, length
	}
	return "", 0
}

// pieces yields text from start to end: each escape and each run between two, as
// what it stands for and its own length.
func (e escaping) pieces(text string) func(yield func(plain string, length int) bool) {
	return func(yield func(string, int) bool) {
		for len(text) > 0 {
			length := strings.IndexAny(text, e.leads)
			if length < 0 {
				length = len(text)
			}
			plain := text[:length]
			if length == 0 {
				plain, length = e.read(text)
				if length == 0 {
					plain, length = text[:1], 1
				}
			}
			if !yield(plain, length) {
				return
			}
			text = text[length:]
		}
	}
}

// undo returns text without its escapes.
func (e escaping) undo(text string) string {
	if !strings.ContainsAny(text, e.leads) {
		return text
	}
	var undone strings.Builder
	undone.Grow(len(text))
	for plain := range e.pieces(text) {
		undone.WriteString(plain)
	}
	return undone.String()
}

// locate turns spans of undo(text), apart and in order, into spans of text.
func (e escaping) locate(text string, spans []span) []span {
	next, open, undone, at := 0, false, 0, 0
	for plain, length := range e.pieces(text) {
		// Within an escape, a span takes all of it.
		literal, end := len(plain) == length, undone+len(plain)
		for next < len(spans) {
			s := &spans[next]
			if !open && s.from < end {
				s.from, open = at+s.from-undone, true
				if !literal {
					s.from = at
				}
			}
			if !open || s.to > end {
				break
			}
			s.to, next, open = at+s.to-undone, next+1, false
			if !literal {
				s.to = at + length
			}
		}
		undone, at = end, at+length
		if next == len(spans) {
			break
		}
	}
	return spans
}
