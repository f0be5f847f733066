package property_test

import (
	"regexp"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/keywell-project/keywell/internal/base/syntax"
)

var (
	anyPattern = rapid.StringMatching(`[ab/*]{1,7}`)
	anyName    = rapid.StringMatching(`[ab/]{1,6}`)
)

func TestPatternsMatchAsTheirRegularExpressionsDo(t *testing.T) {
	t.Parallel()
	translate := strings.NewReplacer("**", ".*", "*", "[^/]*")
	rapid.Check(t, func(t *rapid.T) {
		pattern := anyPattern.Draw(t, "pattern")
		model := regexp.MustCompile("^" + translate.Replace(pattern) + "$")
		for _, name := range rapid.SliceOfN(anyName, 50, 50).Draw(t, "names") {
			if got := syntax.Match(pattern, name); got != model.MatchString(name) {
				t.Fatalf("Match(%q, %q) = %v", pattern, name, got)
			}
		}
	})
}
