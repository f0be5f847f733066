package cli

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

func (a *app) connections() *cobra.Command {
	return group("connection", "Keep databases by name, with a reference to the password",
		a.connectionCreate(),
		a.connectionList(),
		a.connectionDSN(),
		a.connectionDiscover(),
		a.connectionDelete(),
	)
}

func (a *app) connectionCreate() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "create NAME --type TYPE",
		Short:   "Register a database",
		Example: "  keywell connection create orders --type postgres --host db.example --user app --database orders --secret prod-pg",
		Args:    takes("NAME"),
	}
	var source api.Source
	flags := cmd.Flags()
	flags.StringVar(&source.Type, "type", "", "the `TYPE`: postgres, snowflake, motherduck or duckdb")
	required(cmd, "type")
	flags.StringVar(&source.Credential.Name, "secret", "", "the `NAME` of the secret with the password, which need not exist yet")
	flags.StringVar(&source.Host, "host", "", "the `HOST` of postgres")
	numberFlag(cmd, "port", 1, "the `PORT` of postgres, if not 5432", func(n int) { source.Port = n })
	flags.StringVar(&source.SSLMode, "sslmode", "", "the `MODE` of postgres: disable, prefer, require or verify-full")
	flags.StringVar(&source.User, "user", "", "the `USER` of postgres or snowflake")
	flags.StringVar(&source.Database, "database", "", "the `DATABASE` of postgres, snowflake or motherduck")
	flags.StringVar(&source.Account, "account", "", "the `ACCOUNT` of snowflake")
	flags.StringVar(&source.Warehouse, "warehouse", "", "the `WAREHOUSE` of snowflake")
	flags.StringVar(&source.Role, "role", "", "the `ROLE` of snowflake")
	flags.StringVar(&source.Path, "path", "", "the `FILE` of duckdb")
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		if source.Credential.Name != "" {
			source.Credential.Type = api.CredentialSecret
		}
		created, err := c.CreateConnection(ctx, api.CreateConnection{Name: args[0], Source: source})
		if err != nil {
			return err
		}
		return a.printf(created, "Created the connection %s.", created.Name)
	})
}

func (a *app) connectionList() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "list",
		Short:   "List the connections",
		Example: "  keywell connection list",
		Args:    takes(),
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		all, err := everyPage(func(page client.Page) ([]api.Connection, string, error) {
			list, err := c.ListConnections(ctx, page)
			return list.Connections, list.Next, err
		})
		if err != nil {
			return err
		}
		return a.print(api.ConnectionList{Connections: all}, func(t *table) {
			t.row("NAME", "TYPE", "WHERE", "DATABASE", "SECRET")
			for _, connection := range all {
				s := connection.Source
				t.row(connection.Name, s.Type, cmp.Or(s.Host, s.Account, s.Path), s.Database, s.Credential.Name)
			}
		})
	})
}

func (a *app) connectionDSN() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "dsn NAME",
		Short:   "Print the connection string, with the current password",
		Example: "  keywell connection dsn orders",
		Args:    takes("NAME"),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		got, err := c.ConnectionDSN(ctx, args[0])
		if err != nil {
			return err
		}
		return a.printf(got, "%s", string(got.DSN))
	})
}

func (a *app) connectionDiscover() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "discover NAME",
		Short:   "Have the server connect to a PostgreSQL and list its tables",
		Example: "  keywell connection discover orders",
		Args:    takes("NAME"),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		got, err := c.Discover(ctx, args[0])
		if err != nil {
			return err
		}
		return a.print(got, func(t *table) {
			t.row("SCHEMA", "NAME", "TYPE")
			for _, table := range got.Tables {
				t.row(table.Schema, table.Name, table.Type)
			}
		})
	})
}

func (a *app) connectionDelete() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "delete NAME",
		Short:   "Remove a connection, and leave its secret",
		Example: "  keywell connection delete orders",
		Args:    takes("NAME"),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		if err := c.DeleteConnection(ctx, args[0]); err != nil {
			return err
		}
		return a.printf(struct{}{}, "Deleted the connection %s.", args[0])
	})
}
