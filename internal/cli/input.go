package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/base/fileformat"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

// stdinName stands for standard input wherever a file can be named.
const stdinName = "-"

// pair is an argument of the form KEY=TEXT or KEY:=JSON. Any part of a
// mistyped one may be a secret, so errors know it by its position alone.
type pair struct {
	position  int
	key, text string
	isJSON    bool
}

func (p pair) String() string { return fmt.Sprintf("KEY=VALUE pair %d", p.position) }

func parsePairs(args []string) ([]pair, error) {
	pairs, positions := make([]pair, len(args)), map[string]int{}
	for i, arg := range args {
		key, text, found := strings.Cut(arg, "=")
		p := pair{position: i + 1, text: text}
		p.key, p.isJSON = strings.CutSuffix(key, ":")
		switch {
		case !found:
			return nil, usagef("%s has no =: put a key before the value, and quotes around a value with spaces", p)
		case syntax.Key("key", p.key) != nil:
			return nil, usagef("%s needs a key of 1 to %d bytes of UTF-8, without control characters", p, syntax.MaxKey)
		case positions[p.key] != 0:
			return nil, usagef("%s has the same key as pair %d", p, positions[p.key])
		}
		pairs[i], positions[p.key] = p, p.position
	}
	return pairs, nil
}

// value returns the pair's value as JSON. plain decides the type of one that
// was not given as JSON.
func (p pair) value(plain func(text string) json.RawMessage) (json.RawMessage, error) {
	field := "the value of " + p.String()
	switch {
	case !utf8.ValidString(p.text):
		return nil, fmt.Errorf("%s is not valid UTF-8: encode binary data as base64", field)
	case p.isJSON:
		return syntax.JSON(field, []byte(p.text))
	}
	return plain(p.text), nil
}

// readInput reads a file, or standard input. Its errors leave the name out.
func (a *app) readInput(name string) ([]byte, error) {
	var err error
	file := a.stdin
	if name != stdinName {
		if file, err = os.Open(name); err != nil {
			return nil, withoutPath(err)
		}
		defer file.Close()
	}
	data, err := io.ReadAll(io.LimitReader(file, syntax.MaxBody+1))
	if len(data) > syntax.MaxBody {
		return nil, fmt.Errorf("it is over the limit of %d MiB", syntax.MaxBody>>20)
	}
	return data, withoutPath(err)
}

func withoutPath(err error) error {
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		return failure.Err
	}
	return err
}

// formatFlag adds --format, for a command that reads a file of keys and values.
func formatFlag(cmd *cobra.Command) *fileformat.Format {
	names := []string{"yaml", "json", "env", "properties", "toml", "ini"}
	format := new(fileformat.Format)
	cmd.Flags().Func("format", "the file's `FORMAT`, if its name does not tell: "+strings.Join(names, ", "), func(text string) (err error) {
		*format, err = fileformat.ParseFormat(text)
		return err
	})
	completeFlag(cmd, "format", cobra.FixedCompletions(names, cobra.ShellCompDirectiveNoFileComp))
	return format
}

// readDocuments parses a file, in the format that its name tells unless one is given.
func (a *app) readDocuments(name string, format fileformat.Format) ([]fileformat.Document, error) {
	data, format, err := a.readFormatted(name, format)
	if err != nil {
		return nil, err
	}
	return fileformat.Parse(inputName(name), format, data)
}

// readFormatted returns a file's bytes, and its format if none is given.
func (a *app) readFormatted(name string, format fileformat.Format) (data []byte, _ fileformat.Format, err error) {
	if format == "" && name == stdinName {
		return nil, "", usagef("standard input has no name to tell its format: add --format")
	}
	if format == "" {
		if format, err = fileformat.Detect(name); err != nil {
			return nil, "", advise(err, "Name the format with --format.")
		}
	}
	if data, err = a.readInput(name); err != nil {
		return nil, "", fmt.Errorf("%s: %w", inputName(name), err)
	}
	return data, format, nil
}

func inputName(name string) string {
	if name == stdinName {
		return "standard input"
	}
	return name
}
