package command

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/keywell-project/keywell/internal/base/fileformat"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

// Notef tells the user something that is not the command's result, on one line
// of standard error.
func (cli *CLI) Notef(format string, args ...any) {
	fmt.Fprintln(cli.Stderr, Visible(fmt.Sprintf(format, args...)))
}

// Visible spells out whatever a terminal would obey or hide, such as an escape
// sequence, a line break or a change of writing direction.
func Visible(text string) string {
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

// ValueText shows a string without quotes wherever it cannot be mistaken for
// another value, as "8080", "" or "a " could. All else is shown as JSON.
func ValueText(value json.RawMessage) string {
	text := fileformat.Text(value)
	switch {
	case !strings.HasPrefix(string(value), `"`):
		return text
	case text == "", json.Valid([]byte(text)), text != strings.TrimSpace(text), text != Visible(text):
		return string(value)
	}
	return text
}

// Count returns "1 key" or "2 keys".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

// BriefList is how many entries of a long list people get. -o json has all.
const BriefList = 10

// Brief joins the first [BriefList] names, and counts the rest.
func Brief(names []string) string {
	if len(names) > BriefList {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:BriefList], ", "), len(names)-BriefList)
	}
	return strings.Join(names, ", ")
}

// StringValue returns text as a JSON string.
func StringValue(text string) json.RawMessage { return syntax.AppendString(nil, text) }
