package command

import (
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/keywell-project/keywell/internal/base/syntax"
)

// Pair is an argument of the form KEY=TEXT or KEY:=JSON. Any part of a
// mistyped one may be a secret, so errors know it by its position alone.
type Pair struct {
	position  int
	Key, Text string
	IsJSON    bool
}

func (p Pair) String() string { return fmt.Sprintf("KEY=VALUE pair %d", p.position) }

// ParsePairs reads arguments as pairs, and refuses a key that comes twice.
func ParsePairs(args []string) ([]Pair, error) {
	pairs, positions := make([]Pair, len(args)), map[string]int{}
	for i, arg := range args {
		key, text, found := strings.Cut(arg, "=")
		p := Pair{position: i + 1, Text: text}
		p.Key, p.IsJSON = strings.CutSuffix(key, ":")
		switch {
		case !found:
			return nil, Usagef("%s has no =: put a key before the value, and quotes around a value with spaces", p)
		case syntax.Key("key", p.Key) != nil:
			return nil, Usagef("%s needs a key of 1 to %d bytes of UTF-8, without control characters", p, syntax.MaxKey)
		case positions[p.Key] != 0:
			return nil, Usagef("%s has the same key as pair %d", p, positions[p.Key])
		}
		pairs[i], positions[p.Key] = p, p.position
	}
	return pairs, nil
}

// Value returns the pair's value as JSON. plain decides the type of one that
// was not given as JSON.
func (p Pair) Value(plain func(text string) json.RawMessage) (json.RawMessage, error) {
	field := "the value of " + p.String()
	switch {
	case !utf8.ValidString(p.Text):
		return nil, fmt.Errorf("%s is not valid UTF-8: encode binary data as base64", field)
	case p.IsJSON:
		return syntax.JSON(field, []byte(p.Text))
	}
	return plain(p.Text), nil
}
