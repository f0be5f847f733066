package configcmd

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/syntax"
	"github.com/keywell-project/keywell/internal/cli/command"
)

const schemaTenant = "the `NAME` of the tenant that owns the schema (default: shared, or the token's tenant)"

// Schema returns the command `keywell schema`.
func Schema(cli *command.CLI) *cobra.Command {
	return command.Group("schema", "Keep the JSON Schemas that items name",
		schemaPut(cli),
		schemaList(cli),
		schemaGet(cli),
		schemaDelete(cli),
	)
}

func adviseOnSchema(err error) error {
	return command.AdviseOn(api.CodeNotFound, err, "`keywell schema list` shows the schemas. One that a tenant owns needs --tenant.")
}

func readSchema(cli *command.CLI, name string) (json.RawMessage, error) {
	data, err := cli.ReadInput(name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", command.InputName(name), err)
	}
	schema, err := syntax.JSON("the schema in "+command.InputName(name), bytes.TrimPrefix(data, []byte("\ufeff")))
	if err != nil {
		return nil, command.Advise(err, "A schema is JSON in UTF-8, without comments.")
	}
	return schema, nil
}

func schemaPut(cli *command.CLI) *cobra.Command {
	cmd := cli.TenantFlag(&cobra.Command{
		Use:   "put NAME --schema FILE",
		Short: "Create or replace a schema",
		Long: `Create or replace a JSON Schema, which "keywell config set --schema-ref" can then
name. It may refer to nothing outside itself. A schema that existing items break
needs --force.`,
		Example: `  keywell schema put retry --schema retry.json
  keywell schema put retry --schema retry.json --dry-run`,
		Args:              command.Takes("NAME"),
		ValidArgsFunction: command.FirstArgument(command.FromServer(schemaNames)),
	}, schemaTenant)
	var req api.PutSchema
	file := cmd.Flags().String("schema", "", "the `FILE` with the schema, or - for standard input")
	command.Required(cmd, "schema")
	command.NotEmpty(cmd, "schema")
	cmd.Flags().BoolVar(&req.Force, "force", false, "store it although items that name it break it")
	dryRun := cmd.Flags().Bool("dry-run", false, "list the values that break it, and store nothing")
	command.ReasonFlag(cmd, &req.Reason)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) (err error) {
		if req.Content, err = readSchema(cli, *file); err != nil {
			return err
		}
		written, err := c.PutSchema(ctx, args[0], req, *dryRun)
		if err != nil {
			return err
		}
		return printRuleOrSchema(cli, written, "the schema "+args[0], written.Conflicts, *dryRun)
	})
}

func schemaList(cli *command.CLI) *cobra.Command {
	return cli.Remote(cli.TenantFlag(&cobra.Command{
		Use:     "list",
		Short:   "List schemas",
		Example: "  keywell schema list",
		Args:    command.Takes(),
	}, "list as the tenant `NAME`"), func(ctx context.Context, c *client.Client, _ []string) error {
		schemas, err := command.EveryPage(func(page client.Page) ([]api.Schema, string, error) {
			list, err := c.ListSchemas(ctx, page)
			return list.Schemas, list.Next, err
		})
		if err != nil {
			return err
		}
		return cli.Print(api.SchemaList{Schemas: schemas}, func(t *command.Table) {
			t.Row("SCHEMA", "TENANT", "UPDATED", "BY")
			for _, s := range schemas {
				t.Row(s.Name, s.Tenant, s.UpdatedAt, s.UpdatedBy)
			}
		})
	})
}

func schemaGet(cli *command.CLI) *cobra.Command {
	return cli.Remote(cli.TenantFlag(&cobra.Command{
		Use:               "get NAME",
		Short:             "Print a schema as a file",
		Example:           "  keywell schema get retry > retry.json",
		Args:              command.Takes("NAME"),
		ValidArgsFunction: command.FirstArgument(command.FromServer(schemaNames)),
	}, schemaTenant), func(ctx context.Context, c *client.Client, args []string) error {
		schema, err := c.GetSchema(ctx, args[0])
		switch {
		case err != nil:
			return adviseOnSchema(err)
		case cli.Output == command.OutputJSON:
			return cli.PrintJSON(schema, "  ")
		}
		return cli.PrintJSON(schema.Content, "  ")
	})
}

func schemaDelete(cli *command.CLI) *cobra.Command {
	return cli.Remote(cli.TenantFlag(&cobra.Command{
		Use:               "delete NAME",
		Short:             "Delete a schema that no item names",
		Example:           "  keywell schema delete retry",
		Args:              command.Takes("NAME"),
		ValidArgsFunction: command.FirstArgument(command.FromServer(schemaNames)),
	}, schemaTenant), func(ctx context.Context, c *client.Client, args []string) error {
		committed, err := c.DeleteSchema(ctx, args[0])
		if err != nil {
			return command.AdviseOn(api.CodeConflict, adviseOnSchema(err),
				"`keywell config set --schema-ref none` frees an item of its schema.")
		}
		return cli.Printf(committed, "Deleted the schema %s.", args[0])
	})
}

func schemaNames(ctx context.Context, c *client.Client, _ string) (words []string) {
	list, _ := c.ListSchemas(ctx, client.Page{})
	for _, schema := range list.Schemas {
		words = append(words, schema.Name)
	}
	return words
}
