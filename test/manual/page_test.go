//go:build compat && unix

package manual_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// A page is a Markdown file.
type page struct {
	path, name string
	// prose has the file's lines, with those of its blocks left empty.
	prose  []string
	blocks []block
}

// A block is what stands between two fences.
type block struct {
	language string
	// line is the number of the first of lines.
	line  int
	lines []string
}

// A command is one of a page's, with the output that a console block shows.
type command struct {
	place, text string
	compared    bool
	output      string
}

// pages returns the README and every page of the manual.
func pages() (all []page) {
	for _, path := range append([]string{"../README.md"}, Must(filepath.Glob("*.md"))...) {
		all = append(all, readPage(path))
	}
	return all
}

var fence = regexp.MustCompile("^( *)```(\\S*)")

func readPage(path string) page {
	p := page{path: path, name: strings.TrimSuffix(filepath.Base(path), ".md")}
	var open *block
	var indent string
	for i, line := range strings.Split(string(Must(os.ReadFile(path))), "\n") {
		prose := ""
		switch mark := fence.FindStringSubmatch(line); {
		case mark != nil && open == nil:
			open, indent = &block{language: mark[2], line: i + 2}, mark[1]
		case mark != nil:
			p.blocks, open = append(p.blocks, *open), nil
		case open != nil:
			open.lines = append(open.lines, strings.TrimPrefix(line, indent))
		default:
			prose = line
		}
		p.prose = append(p.prose, prose)
	}
	return p
}

func (p page) place(line int) string { return fmt.Sprintf("%s.md:%d", p.name, line) }

func (b block) text() string { return strings.Join(b.lines, "\n") + "\n" }

var looksLikeCommand = regexp.MustCompile(`(?m)^(\$|keywell|curl) `)

// commands returns those of the page's sh and console blocks. A command in a
// block of another kind would escape the test, and so fails it.
func (p page) commands(t *testing.T) (all []command) {
	for _, b := range p.blocks {
		console := b.language == "console"
		if !console && b.language != "sh" {
			if b.language == "bash" || b.language == "shell" || looksLikeCommand.MatchString(b.text()) {
				t.Errorf("%s: mark a block of commands as sh or console", p.place(b.line))
			}
			continue
		}
		first := len(all)
		for i := 0; i < len(b.lines); i++ {
			text, prompted := strings.CutPrefix(b.lines[i], "$ ")
			switch {
			case console && !prompted && len(all) > first:
				all[len(all)-1].output += text + "\n"
			case console != prompted:
				t.Fatalf("%s: commands start with $ in a console block, and only there", p.place(b.line+i))
			case text != "" && !strings.HasPrefix(text, "#"):
				place := p.place(b.line + i)
				for !complete(text) {
					i++
					if i == len(b.lines) {
						t.Fatalf("%s: the shell cannot read this:\n%s", place, text)
					}
					text += "\n" + b.lines[i]
				}
				all = append(all, command{place: place, text: text, compared: console})
			}
		}
	}
	return all
}

// complete reports whether a shell would run text without asking for more.
func complete(text string) bool {
	if strings.HasSuffix(text, `\`) {
		return false
	}
	// An open here-document gets only a warning.
	complaint, err := exec.Command("bash", "-n", "-c", text).CombinedOutput()
	return err == nil && len(complaint) == 0
}
