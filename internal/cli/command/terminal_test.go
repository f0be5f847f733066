package command

import (
	"errors"
	"strings"
	"testing"
)

func TestAHiddenPromptTakesEditsAndWholePastes(t *testing.T) {
	for keys, want := range map[string]string{
		"a\tb \r":                  "a\tb ",
		"wrong\x15né\x7fo\r":       "no",
		"\x7f\x04":                 "",
		"\x1b[200~pw\r\x1b[201~\r": "pw",
		"\x1b[200~BEGIN\r\nkey\rEND\r\x1b[201~\r": "BEGIN\nkey\nEND\n",
	} {
		terminal := strings.NewReader(keys + "next")
		if got, err := readTyped(terminal); got != want || err != nil || terminal.Len() != len("next") {
			t.Errorf("%q: got %q and %v, with %d bytes left", keys, got, err, terminal.Len())
		}
	}
}

func TestAHiddenPromptThatIsCutShortGivesNoValue(t *testing.T) {
	if _, err := readTyped(strings.NewReader("half\x03\r")); !errors.Is(err, interrupted) {
		t.Errorf("Ctrl-C gave %v", err)
	}
	if got, err := readTyped(strings.NewReader("half")); err == nil {
		t.Errorf("a terminal that hung up gave %q", got)
	}
}
