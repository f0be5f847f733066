package command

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

// The formats of -o that most commands have.
const (
	OutputTable = "table"
	OutputJSON  = "json"
)

// OutputFlag adds -o with the given formats, of which the first is the default.
func OutputFlag(cmd *cobra.Command, formats ...string) {
	cmd.Flags().VarP(&Choice{Value: formats[0], choices: formats}, "output", "o",
		"the `FORMAT` of the result: "+strings.Join(formats, ", "))
	CompleteFlag(cmd, "output", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp))
}

// Print writes a command's result: value with -o json, and otherwise what
// forPeople makes of it.
func (cli *CLI) Print(value any, forPeople func(*Table)) error {
	if cli.Output == OutputJSON {
		return cli.PrintJSON(value, "  ")
	}
	return cli.PrintTable(forPeople)
}

// Printf is print for a result that people get as one sentence.
func (cli *CLI) Printf(value any, format string, args ...any) error {
	return cli.Print(value, func(t *Table) { t.Linef(format, args...) })
}

// PrintTable writes a table on standard output, whatever -o says.
func (cli *CLI) PrintTable(fill func(*Table)) error { return WriteTable(cli.Stdout, fill) }

// WriteTable writes what fill puts in a table.
func WriteTable(w io.Writer, fill func(*Table)) error {
	t := &Table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	fill(t)
	return t.writer.Flush()
}

// PrintJSON writes one line when indent is empty.
func (cli *CLI) PrintJSON(value any, indent string) error {
	text, err := EncodeJSON(value, indent)
	if err == nil {
		_, err = fmt.Fprintln(cli.Stdout, text)
	}
	return err
}

// EncodeJSON also escapes what JSON allows in a string but a terminal may obey.
func EncodeJSON(value any, indent string) (string, error) {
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

// PrintValue prints one value for a script: its text, or with -o json its JSON.
func (cli *CLI) PrintValue(value json.RawMessage) error {
	if cli.Output == OutputJSON {
		return cli.PrintJSON(value, "  ")
	}
	return cli.PrintExact(fileformat.Text(value))
}

// PrintExact gives a pipe or a file every byte of text and no more. A terminal
// gets each line made [Visible], and ended.
func (cli *CLI) PrintExact(text string) error {
	if IsTerminal(cli.Stdout) {
		var shown strings.Builder
		for line := range strings.Lines(text) {
			shown.WriteString(Visible(strings.TrimSuffix(line, "\n")) + "\n")
		}
		text = shown.String()
	}
	_, err := fmt.Fprint(cli.Stdout, text)
	return err
}

// Table is a result for people. Consecutive rows line up, and all that it is
// given is made [Visible].
type Table struct{ writer *tabwriter.Writer }

// Row adds a row of cells, with - for an empty one.
func (t *Table) Row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = Visible(CellText(cell))
		if texts[i] == "" {
			texts[i] = "-"
		}
	}
	fmt.Fprintln(t.writer, strings.Join(texts, "\t"))
}

// RowsWithNotes leaves out the last column if only its heading has text.
func (t *Table) RowsWithNotes(rows [][]any) {
	last := len(rows[0]) - 1
	if slices.ContainsFunc(rows[1:], func(cells []any) bool { return cells[last] != "" }) {
		last++
	}
	for _, cells := range rows {
		t.Row(cells[:last]...)
	}
}

// Linef adds a line that is not part of the columns.
func (t *Table) Linef(format string, args ...any) {
	fmt.Fprintln(t.writer, Visible(fmt.Sprintf(format, args...)))
}

// Values lists keys in order, under a heading, with their values.
func (t *Table) Values(heading string, values map[string]json.RawMessage) {
	t.Row(heading, "VALUE")
	for _, key := range slices.Sorted(maps.Keys(values)) {
		t.Row(key, values[key])
	}
}

// CellText is how people are shown a value, a time or a list.
func CellText(cell any) string {
	switch cell := cell.(type) {
	case json.RawMessage:
		return ValueText(cell)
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
