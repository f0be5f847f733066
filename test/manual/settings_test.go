//go:build unix

package manual_test

import (
	"path/filepath"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/keywell-project/keywell/internal/server"
)

// A block counts as settings unless the page's set-up says what else it is, so
// that one whose only key is misspelt does not pass for something else.
func TestTheServerTakesEveryBlockOfSettings(t *testing.T) {
	name := filepath.Join(t.TempDir(), "keywell.yaml")
	for _, p := range pages() {
		s := readSetup(t, p)
		for _, b := range p.blocks {
			var err error
			switch {
			case b.language != "yaml" && b.language != "yml":
			case s.about("foreign", b.text()) != nil:
				err = yaml.Unmarshal([]byte(b.text()), new(any))
			default:
				write(t, name, b.text())
				_, err = server.ReadFile(name)
			}
			if err != nil {
				t.Errorf("%s: %v", p.place(b.line), err)
			}
		}
	}
}
