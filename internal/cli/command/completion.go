package command

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

// completionTimeout keeps a server that does not answer from freezing the shell.
const completionTimeout = 2 * time.Second

// CompleteFlag says what the shell offers as the value of a flag.
func CompleteFlag(cmd *cobra.Command, name string, complete cobra.CompletionFunc) {
	Must(cmd.RegisterFlagCompletionFunc(name, complete))
}

// FirstArgument offers nothing for the arguments after it.
func FirstArgument(complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return complete(cmd, args, typed)
	}
}

// Candidates returns words, from one page of a list, that may complete typed.
// A failure gives none: it has no place in the middle of a command line.
type Candidates func(ctx context.Context, c *client.Client, typed string) []string

// FromServer completes a word from what the server has.
func FromServer(fetch Candidates) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		directive := cobra.ShellCompDirectiveNoFileComp
		tenant, _ := cmd.Flags().GetString("tenant") // not every command has it
		c, err := (&CLI{Tenant: tenant}).Client()
		if err != nil {
			return nil, directive
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
		defer cancel()
		words := slices.DeleteFunc(fetch(ctx, c, typed), func(word string) bool { return !strings.HasPrefix(word, typed) })
		if slices.ContainsFunc(words, func(word string) bool { return strings.HasSuffix(word, "/") }) {
			directive |= cobra.ShellCompDirectiveNoSpace
		}
		slices.Sort(words)
		return slices.Compact(words), directive
	}
}

// ScopeNames offers global, and the scopes that have a bundle.
func ScopeNames(ctx context.Context, c *client.Client, _ string) []string {
	list, _ := c.ListBundles(ctx, client.Page{})
	words := []string{syntax.Scope{}.String()}
	for _, bundle := range list.Bundles {
		words = append(words, bundle.BundleID)
	}
	return words
}

// selectorNames offers the names that scopes use for one kind of selector.
func selectorNames(wanted string) Candidates {
	if wanted == "tenant" {
		return TenantNames
	}
	return func(ctx context.Context, c *client.Client, typed string) (words []string) {
		for _, text := range ScopeNames(ctx, c, typed) {
			scope, _ := syntax.ParseScope(text)
			for kind, name := range scope.Selectors {
				if kind == wanted {
					words = append(words, name)
				}
			}
		}
		return words
	}
}

// TenantNames offers the tenants.
func TenantNames(ctx context.Context, c *client.Client, _ string) (words []string) {
	list, _ := c.ListTenants(ctx, client.Page{})
	for _, tenant := range list.Tenants {
		words = append(words, tenant.ID)
	}
	return words
}
