//go:build unix

package manual_test

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// A setup is a page's file in testdata, as testdata/README.md describes it.
type setup struct {
	// script runs before the page's first command.
	script     string
	directives []*directive
}

// A directive is a line "#: verb subject => value".
type directive struct {
	place, verb, subject, value string
	// script has the lines that follow a before or an after.
	script string
}

// takesValue has every verb.
var takesValue = map[string]bool{
	"needs": false, "settings": false, "names": false, "before": false, "after": false,
	"file": true, "replace": true, "serves": true, "exits": true, "skip": true, "foreign": true,
}

func readSetup(t *testing.T, p page) *setup {
	name := filepath.Join("testdata", p.name+".sh")
	text, err := os.ReadFile(name)
	if !errors.Is(err, fs.ErrNotExist) {
		WantCode(t, err, "")
	}
	s := new(setup)
	script := &s.script
	for i, line := range strings.Split(string(text), "\n") {
		rest, isDirective := strings.CutPrefix(line, "#: ")
		if !isDirective {
			*script += line + "\n"
			continue
		}
		d := &directive{place: fmt.Sprint(name, ":", i+1)}
		d.verb, rest, _ = strings.Cut(rest, " ")
		d.subject, d.value, _ = strings.Cut(rest, " => ")
		if wanted, known := takesValue[d.verb]; !known || d.subject == "" || wanted != (d.value != "") {
			t.Fatalf("%s: testdata/README.md has no such directive: %s", d.place, line)
		}
		if d.verb == "before" || d.verb == "after" {
			script = &d.script
		}
		s.directives = append(s.directives, d)
	}
	return s
}

func (s *setup) all(verb string) []*directive {
	return slices.DeleteFunc(slices.Clone(s.directives), func(d *directive) bool { return d.verb != verb })
}

// about returns a verb's first directive whose subject is in text, or nil.
func (s *setup) about(verb, text string) *directive {
	for _, d := range s.all(verb) {
		if strings.Contains(text, d.subject) {
			return d
		}
	}
	return nil
}

func TestNoSetUpOutlivesWhatItIsFor(t *testing.T) {
	orphans := Must(filepath.Glob("testdata/*.sh"))
	for _, p := range pages() {
		orphans = slices.DeleteFunc(orphans, func(name string) bool { return filepath.Base(name) == p.name+".sh" })
		for _, d := range readSetup(t, p).directives {
			mentions := func(b block) bool { return strings.Contains(b.text(), d.subject) }
			if d.verb != "needs" && d.verb != "settings" && !slices.ContainsFunc(p.blocks, mentions) {
				t.Errorf("%s: no block of the page has %q", d.place, d.subject)
			}
		}
	}
	for _, name := range orphans {
		t.Errorf("%s has no page", name)
	}
}

func write(t *testing.T, name, text string) {
	t.Helper()
	WantCode(t, os.MkdirAll(filepath.Dir(name), 0o700), "")
	WantCode(t, os.WriteFile(name, []byte(text), 0o600), "")
}
