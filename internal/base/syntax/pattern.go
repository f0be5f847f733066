package syntax

import (
	"strings"

	"github.com/keywell-project/keywell/api"
)

// NamePattern checks a pattern over names.
func NamePattern(field, pattern string) error {
	return Name(field, strings.ReplaceAll(pattern, "*", "x"))
}

// PathPattern returns a pattern over paths in its one spelling.
func PathPattern(field, pattern string) (string, error) {
	if _, err := Path(strings.ReplaceAll(pattern, "*", "x")); err != nil {
		return "", api.Errorf(api.CodeOf(err), "%s: %v", field, err)
	}
	return strings.Trim(pattern, "/"), nil
}

// Match reports whether the whole of name fits pattern, where * stays inside
// a segment and ** crosses segments. It takes at most len(pattern)*len(name)
// steps, whatever the pattern.
func Match(pattern, name string) bool {
	literal := LiteralPrefix(pattern)
	name, found := strings.CutPrefix(name, literal)
	pattern = pattern[len(literal):]
	switch {
	case !found || len(name) > MaxPath:
		return false
	case pattern == "**":
		return true
	}

	// reached[i] says that the pattern so far can stand for name[:i].
	var table [MaxPath + 1]bool
	reached := table[:len(name)+1]
	reached[0] = true
	for p := 0; p < len(pattern); p++ {
		if pattern[p] != '*' {
			for i := len(name); i > 0; i-- {
				reached[i] = reached[i-1] && name[i-1] == pattern[p]
			}
			reached[0] = false
			continue
		}
		crosses := strings.HasPrefix(pattern[p:], "**")
		for i := range len(name) {
			reached[i+1] = reached[i+1] || reached[i] && (crosses || name[i] != '/')
		}
	}
	return reached[len(name)]
}

// LiteralPrefix returns what every name that fits pattern starts with.
func LiteralPrefix(pattern string) string {
	literal, _, _ := strings.Cut(pattern, "*")
	return literal
}

// Covers reports whether every name that fits inner surely fits outer. It
// answers false where that is not plain to see.
func Covers(outer, inner string) bool {
	if !strings.Contains(inner, "*") {
		return Match(outer, inner)
	}
	literal := LiteralPrefix(outer)
	rest, found := strings.CutPrefix(inner, literal)
	switch outer[len(literal):] {
	case "**":
		return found
	case "*":
		return found && !strings.Contains(rest, "/") && !strings.Contains(rest, "**")
	}
	return outer == inner
}
