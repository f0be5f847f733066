package cli

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keywell-project/keywell/internal/base/fileformat"
)

// notef tells the user something that is not the command's result, on one line
// of standard error.
func (a *app) notef(format string, args ...any) {
	fmt.Fprintln(a.stderr, visible(fmt.Sprintf(format, args...)))
}

// visible spells out whatever a terminal would obey or hide, such as an escape
// sequence, a line break or a change of writing direction.
func visible(text string) string {
	var shown strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if unicode.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			shown.WriteString(text[:size])
		} else {
			shown.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return shown.String()
}

// valueText shows a string without quotes wherever it cannot be mistaken for
// another value, as "8080", "" or "a " could. All else is shown as JSON.
func valueText(value json.RawMessage) string {
	text := fileformat.Text(value)
	switch {
	case !strings.HasPrefix(string(value), `"`):
		return text
	case text == "", json.Valid([]byte(text)), text != strings.TrimSpace(text), text != visible(text):
		return string(value)
	}
	return text
}

// count returns "1 key" or "2 keys".
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}
