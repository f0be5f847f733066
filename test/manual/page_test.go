//go:build unix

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

const (
	checkout = "../.."
	index    = checkout + "/docs/README.md"
	tutorial = checkout + "/docs/getting-started/tutorial.md"
)

// A page is a Markdown file.
type page struct {
	path string
	// name is that of the page's subtest, and of its set-up in testdata.
	name string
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

// pages returns the README, the changelog and every page of the manual.
func pages() (all []page) {
	for _, pattern := range []string{"README.md", "CHANGELOG.md", "docs/*.md", "docs/*/*.md"} {
		for _, path := range Must(filepath.Glob(filepath.Join(checkout, pattern))) {
			all = append(all, readPage(path))
		}
	}
	return all
}

var fence = regexp.MustCompile("^( *)```(\\S*)")

func readPage(path string) page {
	p := page{path: path, name: strings.TrimSuffix(filepath.Base(path), ".md")}
	if path == index {
		p.name = "index"
	}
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

func (p page) place(line int) string {
	return fmt.Sprintf("%s:%d", strings.TrimPrefix(p.path, checkout+"/"), line)
}

func (b block) text() string { return strings.Join(b.lines, "\n") + "\n" }

var looksLikeCommand = regexp.MustCompile(`(?m)^(\$|keywell|curl) `)

// commands returns those of the page's sh and console blocks.
func (p page) commands(t *testing.T) (all []command) {
	for _, b := range p.blocks {
		all = append(all, p.commandsOf(t, b)...)
	}
	return all
}

// commandsOf returns the commands of one block. A command in a block that is
// neither sh nor console would escape the test, and so fails it.
func (p page) commandsOf(t *testing.T, b block) (all []command) {
	console := b.language == "console"
	if !console && b.language != "sh" {
		if b.language == "bash" || b.language == "shell" || looksLikeCommand.MatchString(b.text()) {
			t.Errorf("%s: mark a block of commands as sh or console", p.place(b.line))
		}
		return nil
	}
	for i := 0; i < len(b.lines); i++ {
		text, prompted := strings.CutPrefix(b.lines[i], "$ ")
		switch {
		case console && !prompted && len(all) > 0:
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
	return all
}

var hereDocument = regexp.MustCompile(`<<'?(\w+)`)

// complete reports whether a shell would run text without asking for more.
func complete(text string) bool {
	if strings.HasSuffix(text, `\`) {
		return false
	}
	// To a shell, the end of its input also ends a here-document.
	if word := hereDocument.FindStringSubmatch(text); word != nil && !strings.HasSuffix(text, "\n"+word[1]) {
		return false
	}
	return exec.Command("sh", "-n", "-c", text).Run() == nil
}
