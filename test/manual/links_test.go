//go:build unix

package manual_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	link        = regexp.MustCompile(`\]\(([^)\s]+)[^)]*\)`)
	heading     = regexp.MustCompile(`^#+ +(.*)`)
	notInAnchor = regexp.MustCompile(`\]\([^)]*\)|[^\pL\pN _-]`)
)

// anchors returns those that GitHub gives the page's headings.
func (p page) anchors() (all []string) {
	for _, line := range p.prose {
		if title := heading.FindStringSubmatch(line); title != nil {
			plain := strings.ReplaceAll(strings.ToLower(notInAnchor.ReplaceAllString(title[1], "")), " ", "-")
			anchor := plain
			for n := 1; slices.Contains(all, anchor); n++ {
				anchor = fmt.Sprint(plain, "-", n)
			}
			all = append(all, anchor)
		}
	}
	return all
}

func TestEveryLinkLeadsSomewhere(t *testing.T) {
	for _, p := range pages() {
		for i, line := range p.prose {
			for _, target := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(line, ""), -1) {
				if strings.Contains(target[1], ":") {
					continue
				}
				file, anchor, _ := strings.Cut(target[1], "#")
				path := p.path
				if file != "" {
					path = filepath.Join(filepath.Dir(p.path), file)
				}
				if _, err := os.Stat(path); err != nil {
					t.Errorf("%s: there is no %s", p.place(i+1), file)
				} else if anchor != "" && !slices.Contains(readPage(path).anchors(), anchor) {
					t.Errorf("%s: %s has no heading for #%s", p.place(i+1), path, anchor)
				}
			}
		}
	}
}

func TestEveryPageIsInATableOfTheIndex(t *testing.T) {
	lines := readPage(index).prose
	for _, p := range pages() {
		path, inManual := strings.CutPrefix(p.path, checkout+"/docs/")
		lists := func(line string) bool { return strings.HasPrefix(line, "|") && strings.Contains(line, "]("+path+")") }
		if inManual && p.path != index && !slices.ContainsFunc(lines, lists) {
			t.Errorf("the tables of docs/README.md lack %s", path)
		}
	}
}
