package command

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"
)

// Choice is the value of a flag that takes one of a few words.
type Choice struct {
	Value   string
	choices []string
}

func (c *Choice) String() string { return c.Value }

// Type is the name that [pflag.FlagSet.GetString] expects.
func (c *Choice) Type() string { return "string" }

// Set refuses a word that is not among the choices.
func (c *Choice) Set(text string) error {
	if !slices.Contains(c.choices, text) {
		return fmt.Errorf("%q is not one of %s", text, strings.Join(c.choices, ", "))
	}
	c.Value = text
	return nil
}

// ChoiceFlag adds a flag that takes one of a few words, and is empty without it.
func ChoiceFlag(cmd *cobra.Command, name, usage string, choices ...string) *Choice {
	value := &Choice{choices: choices}
	cmd.Flags().Var(value, name, usage+": "+strings.Join(choices, ", "))
	CompleteFlag(cmd, name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	return value
}

// NumberFlag adds a flag for a whole number, and calls set only if it is given.
func NumberFlag(cmd *cobra.Command, name string, least int, usage string, set func(int)) {
	cmd.Flags().Func(name, usage, func(text string) error {
		n, err := strconv.Atoi(text)
		if err != nil || n < least {
			return fmt.Errorf("give a whole number from %d", least)
		}
		set(n)
		return nil
	})
}
