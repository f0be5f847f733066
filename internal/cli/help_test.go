package cli

import (
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/cli/command"
)

func eachCommand(cmd *cobra.Command, visit func(*cobra.Command)) {
	visit(cmd)
	for _, child := range cmd.Commands() {
		eachCommand(child, visit)
	}
}

func TestEveryHelpHasExamplesThatParse(t *testing.T) {
	// A call ends where the shell takes over.
	call := regexp.MustCompile(`keywell ([a-z][^|<>)\n]*)`)
	word := regexp.MustCompile(`(?:[^\s'"]|'[^']*'|"[^"]*")+`)

	eachCommand(newRoot(command.New()), func(cmd *cobra.Command) {
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example of itself", cmd.CommandPath())
		}
		for _, example := range call.FindAllStringSubmatch(cmd.Example, -1) {
			if err := parseExample(word.FindAllString(example[1], -1)); err != nil {
				t.Errorf("%s: %v", example[0], err)
			}
		}
	})
}

func parseExample(words []string) error {
	for i, word := range words {
		words[i] = strings.Trim(word, `"'`)
	}
	cmd, args, err := newRoot(command.New()).Find(words)
	if err == nil {
		err = cmd.ParseFlags(args)
	}
	if err == nil {
		err = cmd.ValidateArgs(cmd.Flags().Args())
	}
	if err == nil {
		err = cmd.Root().PersistentPreRunE(cmd, nil)
	}
	return err
}
