package cli

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

// completionTimeout keeps a server that does not answer from freezing the shell.
const completionTimeout = 2 * time.Second

func (a *app) completion() *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh|fish|powershell",
		Short: "Print a script that makes your shell complete commands",
		Long: "Print a script that makes your shell complete commands and flags, and the\npaths, scopes and tenants that the server " +
			"has. For bash it needs the\nbash-completion package.",
		Example: `  source <(keywell completion bash)
  keywell completion zsh > "${fpath[1]}/_keywell"
  keywell completion fish > ~/.config/fish/completions/keywell.fish`,
		Args:      takes("SHELL"),
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch root := cmd.Root(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(a.stdout, true)
			case "zsh":
				return root.GenZshCompletion(a.stdout)
			case "fish":
				return root.GenFishCompletion(a.stdout, true)
			case "powershell":
				return root.GenPowerShellCompletionWithDesc(a.stdout)
			}
			return usagef("%q is not one of %s", args[0], strings.Join(cmd.ValidArgs, ", "))
		},
	}
}

func completeFlag(cmd *cobra.Command, name string, complete cobra.CompletionFunc) {
	must(cmd.RegisterFlagCompletionFunc(name, complete))
}

// firstArgument offers nothing for the arguments after it.
func firstArgument(complete cobra.CompletionFunc) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return complete(cmd, args, typed)
	}
}

// candidates returns words, from one page of a list, that may complete typed.
// A failure gives none: it has no place in the middle of a command line.
type candidates func(ctx context.Context, c *client.Client, typed string) []string

func fromServer(fetch candidates) cobra.CompletionFunc {
	return func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
		directive := cobra.ShellCompDirectiveNoFileComp
		tenant, _ := cmd.Flags().GetString("tenant") // not every command has it
		c, err := (&app{tenant: tenant}).client()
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

// secretPaths completes one segment at a time, as shells do for files.
func secretPaths(ctx context.Context, c *client.Client, typed string) (words []string) {
	list, _ := c.ListSecrets(ctx, api.ListSecrets{Prefix: typed})
	for _, path := range list.Paths {
		if segment, _, deeper := strings.Cut(strings.TrimPrefix(path, typed), "/"); deeper {
			path = typed + segment + "/"
		}
		words = append(words, path)
	}
	return words
}

func scopes(ctx context.Context, c *client.Client, _ string) []string {
	list, _ := c.ListBundles(ctx, client.Page{})
	words := []string{syntax.Scope{}.String()}
	for _, bundle := range list.Bundles {
		words = append(words, bundle.BundleID)
	}
	return words
}

// selectorNames offers the names that scopes use for one kind of selector.
func selectorNames(wanted string) candidates {
	if wanted == "tenant" {
		return tenantNames
	}
	return func(ctx context.Context, c *client.Client, typed string) (words []string) {
		for _, text := range scopes(ctx, c, typed) {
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

func tenantNames(ctx context.Context, c *client.Client, _ string) (words []string) {
	list, _ := c.ListTenants(ctx, client.Page{})
	for _, tenant := range list.Tenants {
		words = append(words, tenant.ID)
	}
	return words
}

func ruleNames(ctx context.Context, c *client.Client, _ string) (words []string) {
	list, _ := c.ListRules(ctx, client.Page{})
	for _, rule := range list.Rules {
		words = append(words, rule.Name)
	}
	return words
}

func schemaNames(ctx context.Context, c *client.Client, _ string) (words []string) {
	list, _ := c.ListSchemas(ctx, client.Page{})
	for _, schema := range list.Schemas {
		words = append(words, schema.Name)
	}
	return words
}

func snapshotNames(ctx context.Context, c *client.Client, _ string) (words []string) {
	list, _ := c.ListSnapshots(ctx, client.Page{})
	for _, snapshot := range list.Snapshots {
		words = append(words, snapshot.Name)
	}
	return words
}

func tokenIDs(ctx context.Context, c *client.Client, _ string) (words []string) {
	list, _ := c.ListTokens(ctx, client.Page{})
	for _, token := range list.Tokens {
		words = append(words, cobra.CompletionWithDesc(token.ID, visible(token.Name)))
	}
	return words
}
