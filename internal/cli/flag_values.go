package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/base/syntax"
)

// choice is the value of a flag that takes one of a few words.
type choice struct {
	value   string
	choices []string
}

func (c *choice) String() string { return c.value }
func (c *choice) Type() string   { return "string" }

func (c *choice) Set(text string) error {
	if !slices.Contains(c.choices, text) {
		return fmt.Errorf("%q is not one of %s", text, strings.Join(c.choices, ", "))
	}
	c.value = text
	return nil
}

// choiceFlag adds a flag that takes one of a few words, and is empty without it.
func choiceFlag(cmd *cobra.Command, name, usage string, choices ...string) *choice {
	value := &choice{choices: choices}
	cmd.Flags().Var(value, name, usage+": "+strings.Join(choices, ", "))
	completeFlag(cmd, name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	return value
}

// numberFlag adds a flag for a whole number, and calls set only if it is given.
func numberFlag(cmd *cobra.Command, name string, least int, usage string, set func(int)) {
	cmd.Flags().Func(name, usage, func(text string) error {
		n, err := strconv.Atoi(text)
		if err != nil || n < least {
			return fmt.Errorf("give a whole number from %d", least)
		}
		set(n)
		return nil
	})
}

// timeFlag adds a flag for a moment: a time, a local date, or a while ago.
func timeFlag(cmd *cobra.Command, moment *time.Time, name, usage string) {
	cmd.Flags().Func(name, usage, func(text string) (err error) {
		if ago, err := time.ParseDuration(text); err == nil && ago >= 0 {
			*moment = time.Now().Add(-ago)
			return nil
		}
		for _, layout := range []string{time.RFC3339, time.DateOnly} {
			if *moment, err = time.ParseInLocation(layout, text, time.Local); err == nil {
				return nil
			}
		}
		return errors.New("give a time such as 2026-01-02T15:04:05Z, a date such as 2026-01-02, or how long ago, such as 90m")
	})
}

// scopeFlag adds --scope, which is required. The scope is filled in by the
// time the command runs.
func scopeFlag(cmd *cobra.Command) *syntax.Scope {
	scope := selectorsFlag(cmd, "scope", "the bundle's `SCOPE`: global, or selectors such as env=prod,service=billing")
	required(cmd, "scope")
	return scope
}

// selectorsFlag adds a flag for a scope, which is global without it.
func selectorsFlag(cmd *cobra.Command, name, usage string) *syntax.Scope {
	scope := new(syntax.Scope)
	cmd.Flags().Func(name, usage, func(text string) (err error) {
		if cmd.Flags().Changed(name) {
			return errors.New("give it once, with commas between the selectors")
		}
		*scope, err = syntax.ParseScope(text)
		return err
	})
	completeFlag(cmd, name, fromServer(scopes))
	return scope
}
