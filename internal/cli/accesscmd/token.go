package accesscmd

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

// Token returns the command `keywell token`.
func Token(cli *command.CLI) *cobra.Command {
	return command.Group("token", "Create, list and revoke tokens",
		tokenCreate(cli),
		tokenList(cli),
		tokenRevoke(cli),
	)
}

func tokenCreate(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "create NAME --role ROLE",
		Short: "Create a token, and print it once",
		Long: `Create a token. Standard output gets the token alone; it is never shown again.

  reader   resolves and watches; reads the secrets under --path
  editor   the same, and writes bundles and the secrets under --path
  auditor  reads the audit log, history and metadata, and no secret's value
  admin    does everything, within its tenant if it has one

Without --path, only an admin reaches any secret. An editor writes a protected
environment, or a scope without env, only if --env names it. In a pattern *
stays inside a segment and ** crosses segments.`,
		Example: `  keywell token create billing --role reader --service billing --path 'billing/**'
  keywell token create ci --role editor --env dev,staging --ttl 24h > ci.token
  keywell token create acme-admin --role admin --tenant acme`,
		Args: command.Takes("NAME"),
	}
	policy := policyFlags(cmd)
	ttl := cmd.Flags().String("ttl", "", "expire after a `DURATION` such as 90s or 168h")
	command.NotEmpty(cmd, "ttl")
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		created, err := c.CreateToken(ctx, api.CreateToken{Name: args[0], Policy: policy(), TTL: *ttl})
		if err != nil {
			return err
		}
		if cli.Output != command.OutputJSON {
			cli.Notef("Created the token %s, with the id %s. Keep it safe: it is not shown again.", created.Name, created.ID)
		}
		return cli.Printf(created, "%s", created.Text)
	})
}

// policyFlags adds the flags that say what a caller may do, and returns a
// function to call once the command runs.
func policyFlags(cmd *cobra.Command) func() api.Policy {
	var (
		policy      api.Policy
		permissions []string
		role        = command.ChoiceFlag(cmd, "role", "the `ROLE`", "reader", "editor", "auditor", "admin")
		flags       = cmd.Flags()
	)
	flags.StringVar(&policy.Tenant, "tenant", "", "bind it to the tenant `NAME`")
	flags.StringSliceVar(&policy.Envs, "env", nil, "limit it to the environments that fit `PATTERNS`")
	flags.StringSliceVar(&policy.Services, "service", nil, "limit it to the services that fit `PATTERNS`")
	flags.StringSliceVar(&policy.Paths, "path", nil, "let it reach the secrets that fit `PATTERNS`")
	flags.StringSliceVar(&policy.KeyPrefixes, "key-prefix", nil, "limit it to the keys that start with `PREFIXES`")
	flags.StringSliceVar(&permissions, "permission", nil, "replace the role's `RIGHTS` on secrets: read, list, use, write, delete, destroy")
	command.Required(cmd, "role")
	command.NotEmpty(cmd, "tenant", "env", "service", "path", "key-prefix", "permission")
	command.CompleteFlag(cmd, "tenant", command.FromServer(command.TenantNames))
	return func() api.Policy {
		policy.Role = api.Role(role.Value)
		for _, permission := range permissions {
			policy.Permissions = append(policy.Permissions, api.Permission(permission))
		}
		return policy
	}
}

// limitsText spells a policy's limits with the names of their flags.
func limitsText(p api.Policy) string {
	var limits []string
	add := func(flag string, values ...string) {
		if text := strings.Join(values, ","); text != "" {
			limits = append(limits, flag+"="+text)
		}
	}
	add("tenant", p.Tenant)
	add("env", p.Envs...)
	add("service", p.Services...)
	add("path", p.Paths...)
	add("key-prefix", p.KeyPrefixes...)
	if p.Permissions != nil {
		names := make([]string, len(p.Permissions))
		for i, permission := range p.Permissions {
			names[i] = string(permission)
		}
		add("permission", cmp.Or(strings.Join(names, ","), "(none)"))
	}
	return strings.Join(limits, " ")
}

func tokenList(cli *command.CLI) *cobra.Command {
	return cli.Remote(&cobra.Command{
		Use:     "list",
		Short:   "List the tokens that are not revoked",
		Example: "  keywell token list",
		Args:    command.Takes(),
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		tokens, err := command.EveryPage(func(page client.Page) ([]api.Token, string, error) {
			list, err := c.ListTokens(ctx, page)
			return list.Tokens, list.Next, err
		})
		if err != nil {
			return err
		}
		slices.SortStableFunc(tokens, func(a, b api.Token) int { return strings.Compare(a.Name, b.Name) })
		return cli.Print(api.TokenList{Tokens: tokens}, func(t *command.Table) {
			t.Row("ID", "NAME", "ROLE", "EXPIRES", "LIMITS")
			for _, token := range tokens {
				t.Row(token.ID, token.Name, token.Role, token.ExpiresAt, limitsText(token.Policy))
			}
		})
	})
}

func tokenRevoke(cli *command.CLI) *cobra.Command {
	return cli.Remote(&cobra.Command{
		Use:               "revoke ID",
		Short:             "End a token, and the watches that use it",
		Example:           "  keywell token revoke k7c2mzq4xw5hd3ab",
		Args:              command.Takes("ID"),
		ValidArgsFunction: command.FirstArgument(command.FromServer(tokenIDs)),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		if looksLikeToken(args[0]) {
			// It would travel in a URL, which proxies log.
			return command.Usagef("this is a token, not its id: `keywell whoami` with that token in KEYWELL_TOKEN shows the id")
		}
		committed, err := c.RevokeToken(ctx, args[0])
		if err != nil {
			return command.AdviseOn(api.CodeNotFound, err, "`keywell token list` shows the ids.")
		}
		return cli.Printf(committed, "Revoked the token %s.", args[0])
	})
}

func looksLikeToken(text string) bool { return strings.HasPrefix(text, "kw_") }

func tokenIDs(ctx context.Context, c *client.Client, _ string) (words []string) {
	list, _ := c.ListTokens(ctx, client.Page{})
	for _, token := range list.Tokens {
		words = append(words, cobra.CompletionWithDesc(token.ID, command.Visible(token.Name)))
	}
	return words
}
