package cli

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/base/fileformat"
)

const (
	outputTable = "table"
	outputJSON  = "json"
)

// outputFlag adds -o with the given formats, of which the first is the default.
func outputFlag(cmd *cobra.Command, formats ...string) {
	cmd.Flags().VarP(&choice{value: formats[0], choices: formats}, "output", "o",
		"the `FORMAT` of the result: "+strings.Join(formats, ", "))
	completeFlag(cmd, "output", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
}

// print writes a command's result: value with -o json, and otherwise what
// forPeople makes of it.
func (a *app) print(value any, forPeople func(*table)) error {
	if a.output == outputJSON {
		return a.printJSON(value, "  ")
	}
	return a.printTable(forPeople)
}

// printf is print for a result that people get as one sentence.
func (a *app) printf(value any, format string, args ...any) error {
	return a.print(value, func(t *table) { t.linef(format, args...) })
}

func (a *app) printTable(fill func(*table)) error { return writeTable(a.stdout, fill) }

func writeTable(w io.Writer, fill func(*table)) error {
	t := &table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	fill(t)
	return t.writer.Flush()
}

// printJSON writes one line when indent is empty.
func (a *app) printJSON(value any, indent string) error {
	text, err := encodeJSON(value, indent)
	if err == nil {
		_, err = fmt.Fprintln(a.stdout, text)
	}
	return err
}

// encodeJSON also escapes what JSON allows in a string but a terminal may obey.
func encodeJSON(value any, indent string) (string, error) {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if encoder.Encode(value) != nil {
		// The encoder's own error may quote a secret.
		return "", errors.New("the result is not valid JSON")
	}
	var escaped strings.Builder
	for _, r := range strings.TrimSuffix(encoded.String(), "\n") {
		if unicode.IsGraphic(r) || r == '\n' {
			escaped.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&escaped, `\u%04x`, unit)
		}
	}
	return escaped.String(), nil
}

// printValue prints one value for a script: its text, or with -o json its JSON.
func (a *app) printValue(value json.RawMessage) error {
	if a.output == outputJSON {
		return a.printJSON(value, "  ")
	}
	return a.printExact(fileformat.Text(value))
}

// printExact gives a pipe or a file every byte of text and no more. A terminal
// gets each line made [visible], and ended.
func (a *app) printExact(text string) error {
	if isTerminal(a.stdout) {
		var shown strings.Builder
		for line := range strings.Lines(text) {
			shown.WriteString(visible(strings.TrimSuffix(line, "\n")) + "\n")
		}
		text = shown.String()
	}
	_, err := fmt.Fprint(a.stdout, text)
	return err
}

// table is a result for people. Consecutive rows line up, and all that it is
// given is made [visible].
type table struct{ writer *tabwriter.Writer }

func (t *table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = visible(cellText(cell))
		if texts[i] == "" {
			texts[i] = "-"
		}
	}
	fmt.Fprintln(t.writer, strings.Join(texts, "\t"))
}

// rowsWithNotes leaves out the last column if only its heading has text.
func (t *table) rowsWithNotes(rows [][]any) {
	last := len(rows[0]) - 1
	if slices.ContainsFunc(rows[1:], func(cells []any) bool { return cells[last] != "" }) {
		last++
	}
	for _, cells := range rows {
		t.row(cells[:last]...)
	}
}

func (t *table) linef(format string, args ...any) {
	fmt.Fprintln(t.writer, visible(fmt.Sprintf(format, args...)))
}

// values lists keys in order, under a heading, with their values.
func (t *table) values(heading string, values map[string]json.RawMessage) {
	t.row(heading, "VALUE")
	for _, key := range slices.Sorted(maps.Keys(values)) {
		t.row(key, values[key])
	}
}

func cellText(cell any) string {
	switch cell := cell.(type) {
	case json.RawMessage:
		return valueText(cell)
	case time.Time:
		if cell.IsZero() {
			return ""
		}
		return cell.Local().Format(time.RFC3339)
	case []string:
		return strings.Join(cell, ",")
	}
	return fmt.Sprint(cell)
}
