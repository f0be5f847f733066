package cli

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

const schemaTenant = "the `NAME` of the tenant that owns the schema (default: shared, or the token's tenant)"

func (a *app) schemas() *cobra.Command {
	return group("schema", "Keep the JSON Schemas that items name",
		a.schemaPut(),
		a.schemaList(),
		a.schemaGet(),
		a.schemaDelete(),
	)
}

func adviseOnSchema(err error) error {
	return adviseOn(api.CodeNotFound, err, "`keywell schema list` shows the schemas. One that a tenant owns needs --tenant.")
}

func (a *app) readSchema(name string) (json.RawMessage, error) {
	data, err := a.readInput(name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", inputName(name), err)
	}
	schema, err := syntax.JSON("the schema in "+inputName(name), bytes.TrimPrefix(data, []byte("\ufeff")))
	if err != nil {
		return nil, advise(err, "A schema is JSON in UTF-8, without comments.")
	}
	return schema, nil
}

func (a *app) schemaPut() *cobra.Command {
	cmd := a.tenantFlag(&cobra.Command{
		Use:   "put NAME --schema FILE",
		Short: "Create or replace a schema",
		Long: `Create or replace a JSON Schema, which "keywell config set --schema-ref" can then
name. It may refer to nothing outside itself. A schema that existing items break
needs --force.`,
		Example: `  keywell schema put retry --schema retry.json
  keywell schema put retry --schema retry.json --dry-run`,
		Args:              takes("NAME"),
		ValidArgsFunction: firstArgument(fromServer(schemaNames)),
	}, schemaTenant)
	var req api.PutSchema
	file := cmd.Flags().String("schema", "", "the `FILE` with the schema, or - for standard input")
	required(cmd, "schema")
	notEmpty(cmd, "schema")
	cmd.Flags().BoolVar(&req.Force, "force", false, "store it although items that name it break it")
	dryRun := cmd.Flags().Bool("dry-run", false, "list the values that break it, and store nothing")
	reasonFlag(cmd, &req.Reason)
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) (err error) {
		if req.Content, err = a.readSchema(*file); err != nil {
			return err
		}
		written, err := c.PutSchema(ctx, args[0], req, *dryRun)
		if err != nil {
			return err
		}
		return a.printGuard(written, "the schema "+args[0], written.Conflicts, *dryRun)
	})
}

func (a *app) schemaList() *cobra.Command {
	return a.remote(a.tenantFlag(&cobra.Command{
		Use:     "list",
		Short:   "List schemas",
		Example: "  keywell schema list",
		Args:    takes(),
	}, "list as the tenant `NAME`"), func(ctx context.Context, c *client.Client, _ []string) error {
		schemas, err := everyPage(func(page client.Page) ([]api.Schema, string, error) {
			list, err := c.ListSchemas(ctx, page)
			return list.Schemas, list.Next, err
		})
		if err != nil {
			return err
		}
		return a.print(api.SchemaList{Schemas: schemas}, func(t *table) {
			t.row("SCHEMA", "TENANT", "UPDATED", "BY")
			for _, s := range schemas {
				t.row(s.Name, s.Tenant, s.UpdatedAt, s.UpdatedBy)
			}
		})
	})
}

func (a *app) schemaGet() *cobra.Command {
	return a.remote(a.tenantFlag(&cobra.Command{
		Use:               "get NAME",
		Short:             "Print a schema as a file",
		Example:           "  keywell schema get retry > retry.json",
		Args:              takes("NAME"),
		ValidArgsFunction: firstArgument(fromServer(schemaNames)),
	}, schemaTenant), func(ctx context.Context, c *client.Client, args []string) error {
		schema, err := c.GetSchema(ctx, args[0])
		switch {
		case err != nil:
			return adviseOnSchema(err)
		case a.output == outputJSON:
			return a.printJSON(schema, "  ")
		}
		return a.printJSON(schema.Content, "  ")
	})
}

func (a *app) schemaDelete() *cobra.Command {
	return a.remote(a.tenantFlag(&cobra.Command{
		Use:               "delete NAME",
		Short:             "Delete a schema that no item names",
		Example:           "  keywell schema delete retry",
		Args:              takes("NAME"),
		ValidArgsFunction: firstArgument(fromServer(schemaNames)),
	}, schemaTenant), func(ctx context.Context, c *client.Client, args []string) error {
		committed, err := c.DeleteSchema(ctx, args[0])
		if err != nil {
			return adviseOn(api.CodeConflict, adviseOnSchema(err), "`keywell config set --schema-ref none` frees an item of its schema.")
		}
		return a.printf(committed, "Deleted the schema %s.", args[0])
	})
}
