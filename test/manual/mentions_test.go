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

var (
	codeSpan = regexp.MustCompile("`([^`]+)`")
	// A call starts a command, perhaps after variables or sudo, and ends where the shell takes over.
	call = regexp.MustCompile(
		`(?m)(?:^|[(|;&] *|-- )(?:sudo (?:-u \S+ )?)?(?:\w+=\S* )*(?:\S*/)?keywell((?: +[a-z][a-z-]*\b)*)( [^|;&)#\n]*)?`)
	flag       = regexp.MustCompile(`\s(--?[a-z][a-z0-9-]*)`)
	quoted     = regexp.MustCompile(`'[^']*'|"[^"$]*"| -- .*`)
	makeTarget = regexp.MustCompile(`^make ([a-z][\w-]*)`)
	script     = regexp.MustCompile(`^(?:scripts|examples|\.ci)/[\w./-]+`)
)

func TestWhatIsNamedButNotRunExists(t *testing.T) {
	program := &program{binary: Build(t), env: Environ(t), helps: map[string]string{}}
	makefile := string(Must(os.ReadFile(checkout + "/Makefile")))
	check := func(place, text string) {
		for _, parts := range call.FindAllStringSubmatch(strings.ReplaceAll(text, "\\\n", " "), -1) {
			if err := program.has(strings.Fields(parts[1]), quoted.ReplaceAllString(parts[2], "")); err != nil {
				t.Errorf("%s: %v", place, err)
			}
		}
		if target := makeTarget.FindStringSubmatch(text); target != nil && !strings.Contains(makefile, "\n"+target[1]+":") {
			t.Errorf("%s: the Makefile has no target %s", place, target[1])
		}
		if _, err := os.Stat(filepath.Join(checkout, script.FindString(text))); err != nil {
			t.Errorf("%s: %v", place, err)
		}
	}
	for _, p := range pages() {
		s := readSetup(t, p)
		for _, c := range p.commands(t) {
			if s.about("skip", c.text) != nil {
				check(c.place, c.text)
			}
		}
		for i, line := range p.prose {
			for _, span := range codeSpan.FindAllStringSubmatch(line, -1) {
				check(p.place(i+1), span[1])
			}
		}
	}
}

// A program is keywell, as its help describes it.
type program struct {
	binary string
	env    []string
	helps  map[string]string
}

func (p *program) help(command string) string {
	if p.helps[command] == "" {
		cmd := exec.Command(p.binary, append(strings.Fields(command)[1:], "--help")...)
		cmd.Env = p.env
		p.helps[command] = string(Must(cmd.Output()))
	}
	return p.helps[command]
}

// has checks that words lead to a command, and that this has the flags in rest.
func (p *program) has(words []string, rest string) error {
	command := "keywell"
	for _, word := range words {
		help := p.help(command)
		if !strings.Contains(help, command+" [command]") {
			break // the other words are arguments
		}
		if !strings.Contains(help, "\n  "+word+" ") {
			return fmt.Errorf("%s has no command %s", command, word)
		}
		command += " " + word
	}
	for _, name := range flag.FindAllStringSubmatch(rest, -1) {
		if !regexp.MustCompile(`(?m)^ +(-\w, )?` + name[1] + `[ ,]`).MatchString(p.help(command)) {
			return fmt.Errorf("%s has no flag %s", command, name[1])
		}
	}
	return nil
}
