//go:build compat && unix

package manual_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// pagesAtOnce is above the number of cores, for most pages spend their time waiting.
const pagesAtOnce = 8

func TestEveryCommandRuns(t *testing.T) {
	daemontest.Find(t, "bash")
	daemontest.Find(t, "curl")
	binary := Build(t)
	var running sync.WaitGroup
	slots := make(chan struct{}, pagesAtOnce)
	for _, p := range pages() {
		if p.path == tutorial {
			continue // it needs several terminals, and has a test of its own
		}
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			t.Run(p.name, func(t *testing.T) { runPage(t, p, binary) })
		})
	}
	running.Wait()
}

// A reader goes through a page from top to bottom.
type reader struct {
	*world
	shell *shell
	// typed counts the values that commands have asked for.
	typed int
}

func runPage(t *testing.T, p page, binary string) {
	s := readSetup(t, p)
	commands := slices.DeleteFunc(p.commands(t), func(c command) bool {
		d := s.about("skip", c.text)
		if d != nil {
			t.Logf("%s is not run: %s", c.place, d.value)
		}
		return d != nil
	})
	if len(commands) == 0 {
		return
	}
	w := newWorld(t, p, s, binary)
	r := &reader{world: w, shell: startShell(t, w.root+"/work", w.environ())}
	r.shell.prepare("the set-up", s.script)
	for _, c := range commands {
		r.follow(c)
	}
}

func (r *reader) follow(c command) {
	text := r.localize(c.text)
	if host := r.stranger(comment.ReplaceAllString(text, "")); host != "" {
		r.t.Fatalf("%s: the test did not start %s: give the page's set-up a replace, names or skip", c.place, host)
	}
	r.hook("before", c)
	if ready := r.ready(c); ready != nil {
		st, stop := r.shell.serve(c.place, strings.TrimSuffix(text, "&"), ready)
		r.hook("after", c)
		output := st.output()
		stop()
		r.compare(c, output)
		return
	}
	input := ""
	if strings.Contains(text, "=-") {
		r.typed++
		input = fmt.Sprint("typed-", r.typed)
	}
	st, wanted := r.shell.run(c.place, text, input), ""
	if d := r.setup.about("exits", c.text); d != nil {
		wanted = d.value
		if c.output == "" && !comment.MatchString(c.text) {
			r.t.Errorf("%s: neither output nor a comment shows that this fails", c.place)
		}
	}
	if status, _ := st.failure(); status != wanted {
		r.t.Fatalf("%s: the status is %q and not %q:\n%s\n%s", c.place, status, wanted, text, st.output())
	}
	r.compare(c, st.output())
	r.hook("after", c)
}

func (r *reader) hook(verb string, c command) {
	if d := r.setup.about(verb, c.text); d != nil {
		r.shell.prepare(d.place, d.script)
	}
}

var (
	comment      = regexp.MustCompile(` # .*`)
	startsServer = regexp.MustCompile(`keywell (dev|server|broker)\b`)
	serverReady  = regexp.MustCompile(`Press Ctrl-C|"msg":"serving"`)
)

// ready returns what a command prints once it serves, or nil if it ends by itself.
func (r *reader) ready(c command) *regexp.Regexp {
	code := comment.ReplaceAllString(c.text, "")
	if d := r.setup.about("serves", c.text); d != nil {
		return regexp.MustCompile(regexp.QuoteMeta(d.value))
	} else if startsServer.MatchString(code) && r.setup.about("exits", c.text) == nil {
		return serverReady
	}
	return nil
}

// compare checks a command's output against the page's.
func (r *reader) compare(c command, output string) {
	if c.compared && !matches(strings.ReplaceAll(r.localize(c.output), r.root, ""), strings.ReplaceAll(output, r.root, "")) {
		r.t.Errorf("%s: %s\nprints\n%s\nbut the page shows\n%s", c.place, c.text, output, c.output)
	}
}
