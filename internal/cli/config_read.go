package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/fileformat"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

func (a *app) configGet() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get --scope SCOPE [KEY]",
		Short: "Print the items of one scope, or the value of one key",
		Long: "Print the items of one scope, or the bare value of one key. For what a service\ngets from all scopes together, use " +
			"\"keywell resolve\".",
		Example: `  keywell config get --scope env=prod
  keywell config get --scope env=prod db.pool --version 3`,
		Args: takes("[KEY]"),
	}
	fetch := addBundleFlags(cmd, scopeFlag(cmd))
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		bundle, err := fetch(ctx, c)
		if err != nil {
			return err
		}
		if len(args) == 0 {
			return a.print(bundle, func(t *table) {
				if bundle.State == api.BundleDraft || bundle.State == api.BundleDeprecated {
					t.linef("Version %d is not served: %s.", bundle.Version, stateText(bundle.BundleVersion))
				}
				t.items(bundle.Items)
			})
		}
		at := slices.IndexFunc(bundle.Items, func(item api.Item) bool { return item.Key == args[0] })
		switch {
		case at < 0:
			return advise(fmt.Errorf("version %d of %s has no key %s", bundle.Version, bundle.BundleID, args[0]),
				"Another scope may have it: `keywell explain` shows where a value comes from.")
		case bundle.Items[at].Masked:
			return maskedError(bundle, args[0])
		}
		return a.printValue(bundle.Items[at].Value)
	})
}

// maskedError keeps a script from taking the mask for the value.
func maskedError(bundle api.Bundle, key string) error {
	return advise(fmt.Errorf("a rule masks %s in version %d of %s", key, bundle.Version, bundle.BundleID),
		"`keywell resolve --at %d` shows what was served at that version's revision.", bundle.Revision)
}

// items has a column of notes only if some item needs it.
func (t *table) items(items []api.Item) {
	rows := [][]any{{"KEY", "TYPE", "VALUE", "NOTES"}}
	for _, item := range items {
		var notes []string
		if item.Masked {
			notes = append(notes, "masked")
		}
		if item.SchemaRef != "" {
			notes = append(notes, "schema "+item.SchemaRef)
		}
		if isTemporary(item) {
			notes = append(notes, expiryText(item))
		}
		rows = append(rows, []any{item.Key, item.Type, item.Value, strings.Join(notes, "; ")})
	}
	t.rowsWithNotes(rows)
}

// addBundleFlags adds --version, and returns a function that fetches that
// version of the scope's bundle.
func addBundleFlags(cmd *cobra.Command, scope *syntax.Scope) func(context.Context, *client.Client) (api.Bundle, error) {
	version := 0
	numberFlag(cmd, "version", 1, "version `N` instead of the current one", func(n int) { version = n })
	return func(ctx context.Context, c *client.Client) (api.Bundle, error) {
		bundle, err := c.GetBundle(ctx, scope.String(), version)
		return bundle, adviseOnBundle(err)
	}
}

func itemValues(items []api.Item) map[string]json.RawMessage {
	values := make(map[string]json.RawMessage, len(items))
	for _, item := range items {
		values[item.Key] = item.Value
	}
	return values
}

// printFile prints values in the file format that -o names.
func (a *app) printFile(values map[string]json.RawMessage) error {
	text, err := fileformat.Write(fileformat.Format(a.output), values)
	if err != nil {
		return advise(err, "Choose another format with -o: yaml holds every value.")
	}
	return a.printExact(string(text))
}

func (a *app) configList() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "list",
		Short:   "List the scopes that have a bundle",
		Example: "  keywell config list",
		Args:    takes(),
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		bundles, err := everyPage(func(page client.Page) ([]api.BundleVersion, string, error) {
			list, err := c.ListBundles(ctx, page)
			return list.Bundles, list.Next, err
		})
		if err != nil {
			return err
		}
		return a.print(api.BundleList{Bundles: bundles}, func(t *table) {
			t.row("SCOPE", "VERSION", "UPDATED", "BY")
			for _, b := range bundles {
				t.row(b.BundleID, b.Version, b.CreatedAt, b.CreatedBy)
			}
		})
	})
}
