//go:build unix

package manual_test

import (
	"regexp"
	"strings"
)

var (
	// A slow command reports its progress, and a table's widths follow its cells.
	layout = regexp.MustCompile(`(?m)^Waiting: .*\n|^ +| +$`)
	blanks = regexp.MustCompile(` +`)
	varies = regexp.MustCompile(strings.Join([]string{
		`\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-]\d\d:\d\d)?`, // a time
		`\b(\d[\d.]*(ns|µs|ms|s|m|h))+\b`,              // a duration
		`\b[0-9a-f]{12,}\b`,                            // an id
		`[rR]evision"?:? ?\d+`,
		`127\.0\.0\.1:\d+`,
	}, "|"))
)

// matches reports whether output is what a page shows, apart from what varies
// between runs. On the page, … stands for any text.
func matches(shown, output string) bool {
	steady := func(text string) string {
		text = varies.ReplaceAllString(layout.ReplaceAllString(text, ""), "<varies>")
		return strings.TrimSpace(blanks.ReplaceAllString(text, " "))
	}
	pattern := strings.ReplaceAll(regexp.QuoteMeta(steady(shown)), "…", ".*")
	return regexp.MustCompile("(?s)^" + pattern + "$").MatchString(steady(output))
}
