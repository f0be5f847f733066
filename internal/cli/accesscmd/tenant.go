package accesscmd

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

// Tenant returns the command `keywell tenant`.
func Tenant(cli *command.CLI) *cobra.Command {
	return command.Group("tenant", "Create, change, suspend and delete tenants",
		tenantCreate(cli),
		tenantList(cli),
		tenantGet(cli),
		tenantSet(cli),
		tenantStatus(cli, "suspend", "Refuse a tenant's requests, and end its watches", api.TenantSuspended),
		tenantStatus(cli, "resume", "Serve a suspended tenant again", api.TenantActive),
		tenantDelete(cli),
	)
}

// onTenant completes a command whose one argument is a tenant.
func onTenant(verb, short, example string) *cobra.Command {
	return &cobra.Command{
		Use:               verb + " NAME",
		Short:             short,
		Example:           "  keywell tenant " + verb + " acme" + example,
		Args:              command.Takes("NAME"),
		ValidArgsFunction: command.FirstArgument(command.FromServer(command.TenantNames)),
	}
}

// tenantFlags adds the flags of a tenant's settings.
func tenantFlags(cmd *cobra.Command) *api.CreateTenant {
	given, flags := new(api.CreateTenant), cmd.Flags()
	flags.StringVar(&given.Edition, "edition", "", "the `NAME` of the edition whose configuration the tenant gets")
	flags.BoolVar(&given.ForbidStale, "forbid-stale", false, "refuse the tenant's reads while the database is away")
	flags.StringVar(&given.AuditRetention, "audit-retention", "", "keep its audit records for a `DURATION` such as 2160h")
	flags.StringVar(&given.DefaultVault, "default-vault", "", "keep its new secrets in the vault `NAME`")
	flags.BoolVar(&given.ForbidBuiltinVault, "forbid-builtin-vault", false, "refuse its puts to the built-in vault")
	for name, limit := range limitFlags(&given.Limits) {
		flags.IntVar(limit, "max-"+name, 0, "allow `N` "+strings.ReplaceAll(name, "-", " ")+"; 0 is the server's setting, -1 no limit")
	}
	return given
}

func limitFlags(l *api.Limits) map[string]*int {
	return map[string]*int{"requests-per-second": &l.RequestsPerSecond, "streams": &l.Streams, "secrets": &l.Secrets, "bundles": &l.Bundles}
}

func tenantCreate(cli *command.CLI) *cobra.Command {
	cmd := onTenant("create", "Create a tenant, with a data key of its own", " --edition enterprise")
	cmd.ValidArgsFunction = nil
	req := tenantFlags(cmd)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		req.ID = args[0]
		tenant, err := c.CreateTenant(ctx, *req)
		if err != nil {
			return err
		}
		return cli.Printf(tenant, "Created the tenant %s.", tenant.ID)
	})
}

// ifGiven returns value if its flag was given, and otherwise nil.
func ifGiven[T any](cmd *cobra.Command, flag string, value *T) *T {
	if !cmd.Flags().Changed(flag) {
		return nil
	}
	return value
}

func tenantSet(cli *command.CLI) *cobra.Command {
	cmd := onTenant("set", "Change a tenant's edition, limits or other settings", " --edition free --max-requests-per-second 500")
	given := tenantFlags(cmd)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		tenant, err := c.GetTenant(ctx, args[0])
		if err != nil {
			return err
		}
		req := api.UpdateTenant{
			Edition: ifGiven(cmd, "edition", &given.Edition), ForbidStale: ifGiven(cmd, "forbid-stale", &given.ForbidStale),
			AuditRetention:     ifGiven(cmd, "audit-retention", &given.AuditRetention),
			DefaultVault:       ifGiven(cmd, "default-vault", &given.DefaultVault),
			ForbidBuiltinVault: ifGiven(cmd, "forbid-builtin-vault", &given.ForbidBuiltinVault),
		}
		for name, limit := range limitFlags(&given.Limits) {
			if cmd.Flags().Changed("max-" + name) {
				req.Limits, *limitFlags(&tenant.Limits)[name] = &tenant.Limits, *limit
			}
		}
		if req == (api.UpdateTenant{}) {
			return command.Usagef("name a setting to change")
		}
		if tenant, err = c.UpdateTenant(ctx, args[0], req); err != nil {
			return err
		}
		return cli.Print(tenant, func(t *command.Table) { showTenants(t, tenant) })
	})
}

func tenantStatus(cli *command.CLI, verb, short, status string) *cobra.Command {
	cmd := onTenant(verb, short, "")
	reason := cmd.Flags().String("reason", "", "`TEXT` for the audit log")
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		tenant, err := c.UpdateTenant(ctx, args[0], api.UpdateTenant{Status: &status, Reason: *reason})
		if err != nil {
			return err
		}
		return cli.Printf(tenant, "The tenant %s is %s.", tenant.ID, tenant.Status)
	})
}

func tenantDelete(cli *command.CLI) *cobra.Command {
	cmd := onTenant("delete", "Destroy a tenant's data key, and all that it has", "")
	yes := cmd.Flags().Bool("yes", false, "do not ask")
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		if !*yes {
			if err := cli.Confirm("Destroy every secret, bundle, token and policy of the tenant " + args[0] + " for good?"); err != nil {
				return err
			}
		}
		committed, err := c.DeleteTenant(ctx, args[0])
		if err != nil {
			return err
		}
		return cli.Printf(committed, "Deleted the tenant %s. Backups from before now still hold its key and its data.", args[0])
	})
}

func tenantList(cli *command.CLI) *cobra.Command {
	return cli.Remote(&cobra.Command{
		Use:     "list",
		Short:   "List tenants",
		Example: "  keywell tenant list",
		Args:    command.Takes(),
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		tenants, err := command.EveryPage(func(page client.Page) ([]api.Tenant, string, error) {
			list, err := c.ListTenants(ctx, page)
			return list.Tenants, list.Next, err
		})
		if err != nil {
			return err
		}
		return cli.Print(api.TenantList{Tenants: tenants}, func(t *command.Table) { showTenants(t, tenants...) })
	})
}

func tenantGet(cli *command.CLI) *cobra.Command {
	return cli.Remote(onTenant("get", "Describe a tenant", ""), func(ctx context.Context, c *client.Client, args []string) error {
		tenant, err := c.GetTenant(ctx, args[0])
		if err != nil {
			return err
		}
		return cli.Print(tenant, func(t *command.Table) { showTenants(t, tenant) })
	})
}

func showTenants(t *command.Table, tenants ...api.Tenant) {
	t.Row("TENANT", "EDITION", "STATUS", "CREATED", "SETTINGS")
	for _, tenant := range tenants {
		t.Row(tenant.ID, tenant.Edition, tenant.Status, tenant.CreatedAt, settingsText(tenant.TenantSettings))
	}
}

// settingsText spells the settings that are set with the names of their flags.
func settingsText(s api.TenantSettings) string {
	var words []string
	if s.ForbidStale {
		words = append(words, "forbid-stale")
	}
	if s.ForbidBuiltinVault {
		words = append(words, "forbid-builtin-vault")
	}
	if s.DefaultVault != "" {
		words = append(words, "default-vault="+s.DefaultVault)
	}
	if s.AuditRetention != "" {
		words = append(words, "audit-retention="+s.AuditRetention)
	}
	for name, limit := range limitFlags(&s.Limits) {
		if *limit != 0 {
			words = append(words, fmt.Sprintf("max-%s=%d", name, *limit))
		}
	}
	slices.Sort(words)
	return strings.Join(words, " ")
}
