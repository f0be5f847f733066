package egress

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/keywell-project/keywell/api"
)

const (
	redacted = "<redacted>"
	// sentinel stands for a credential until a reply has been parsed. Digits can be
	// wherever a credential can.
	sentinel = "9071835264098172635409182736"
	// minPart is the least length of what stands for only a part of a credential.
	// Shorter ones would turn up by chance.
	minPart = 8
	// maxLayers is how many escapings, one over the other, are seen through.
	maxLayers = 2
)

// Redactor takes credentials out of text. It is immutable.
type Redactor struct {
	forms    []string
	shortest int
}

// NewRedactor returns a Redactor of JSON values.
func NewRedactor(credentials ...api.Values) *Redactor {
	r := new(Redactor)
	for _, value := range credentials {
		r.add(TextOf(value))
		if len(value) == 0 || value[0] != '{' && value[0] != '[' {
			continue
		}
		// A service may write an object's members in another order, or only some.
		for token, isName := range tokens(value) {
			if !isName && len(token.String()) >= minPart {
				r.add(token.String())
			}
		}
	}
	if r.forms != nil {
		r.forms, r.shortest = append(r.forms, sentinel), min(r.shortest, len(sentinel))
	}
	slices.Sort(r.forms)
	r.forms = slices.Compact(r.forms)
	return r
}

func (r *Redactor) add(text string) {
	// A header loses the white space around it.
	for _, text := range slices.Compact([]string{text, strings.TrimSpace(text)}) {
		digits := hex.EncodeToString([]byte(text))
		forms := []string{
			text, strings.ToLower(text), strings.ToUpper(text), digits, strings.ToUpper(digits),
			strings.ReplaceAll(text, " ", "+"), strings.ReplaceAll(text, "+", " "), strings.ReplaceAll(text, `"`, `""`),
		}
		for _, alphabet := range []*base64.Encoding{base64.RawStdEncoding, base64.RawURLEncoding} {
			forms = append(forms, alphabet.EncodeToString([]byte(text)))
			// Inside a longer text, such as user:password, it starts at any of three
			// offsets, and shares its first and last character with its neighbours.
			for offset := range 3 {
				encoded := alphabet.EncodeToString(append(make([]byte, offset), text...))
				if from, to := (offset*8+5)/6, (offset+len(text))*8/6; to-from >= minPart {
					forms = append(forms, encoded[from:to])
				}
			}
		}
		for _, form := range forms {
			if form != "" {
				r.forms, r.shortest = append(r.forms, form), min(cmp.Or(r.shortest, len(form)), len(form))
			}
		}
	}
}

// span is the bytes from one offset up to another.
type span struct{ from, to int }

// find returns where the credentials are, under up to so many layers of escapes.
func (r *Redactor) find(text string, layers int) (found []span) {
	if len(r.forms) == 0 || len(text) < r.shortest {
		return nil
	}
	for _, form := range r.forms {
		for at := 0; ; {
			i := strings.Index(text[at:], form)
			if i < 0 {
				break
			}
			found, at = append(found, span{at + i, at + i + len(form)}), at+i+len(form)
		}
	}
	for i := 0; i < len(escapings) && layers > 0; i++ {
		if plain := escapings[i].undo(text); len(plain) < len(text) {
			found = append(found, escapings[i].locate(text, r.find(plain, layers-1))...)
		}
	}
	return joined(found)
}

// joined returns spans in order, with those that overlap made one.
func joined(spans []span) (apart []span) {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.from, b.from) })
	for _, s := range spans {
		if last := len(apart) - 1; last >= 0 && s.from <= apart[last].to {
			apart[last].to = max(apart[last].to, s.to)
		} else {
			apart = append(apart, s)
		}
	}
	return apart
}

// Text returns text with <redacted> in the place of each credential.
func (r *Redactor) Text(text string) string { return r.replace(text, redacted) }

// mask is Text for what is yet to be parsed. A parser may split or alter a credential,
// so that must not see one. Text and JSON then know the sentinels.
func (r *Redactor) mask(text string) string { return r.replace(text, sentinel) }

func (r *Redactor) replace(text, with string) string {
	found := r.find(text, maxLayers)
	if found == nil {
		return text
	}
	var clean strings.Builder
	end := 0
	for _, s := range found {
		clean.WriteString(text[end:s.from])
		clean.WriteString(with)
		end = s.to
	}
	return clean.String() + text[end:]
}

// JSON is Text for valid JSON, which stays valid. A number that holds a credential
// becomes a string.
func (r *Redactor) JSON(data []byte) []byte {
	// The escapes of JSON's own strings are one more layer.
	if text := string(data); r.find(text, 0) == nil && r.find(backslashes.undo(text), maxLayers) == nil {
		return data
	}
	var clean bytes.Buffer
	encoder := jsontext.NewEncoder(&clean, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	for token := range tokens(data) {
		if kind := token.Kind(); kind == '"' || kind == '0' {
			if text := r.Text(token.String()); text != token.String() {
				token = jsontext.String(text)
			}
		}
		_ = encoder.WriteToken(token) // they come in a valid order
	}
	return bytes.TrimSpace(clean.Bytes())
}

// tokens yields those of valid JSON, and whether each is a member's name.
func tokens(data []byte) func(yield func(jsontext.Token, bool) bool) {
	return func(yield func(jsontext.Token, bool) bool) {
		decoder := jsontext.NewDecoder(bytes.NewReader(data), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
		for {
			token, err := decoder.ReadToken()
			kind, count := decoder.StackIndex(decoder.StackDepth())
			if err != nil || !yield(token, kind == '{' && count%2 == 1) {
				return
			}
		}
	}
}
