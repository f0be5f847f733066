package servercmd

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

// Key returns the command `keywell key`.
func Key(cli *command.CLI) *cobra.Command {
	return command.Group("key", "Rotate the root key and tenants' data keys", keyRotate(cli), keyStatus(cli))
}

func keyRotate(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate (--tenant NAME | --root)",
		Short: "Rotate a key while the servers go on serving",
		Long: `With --tenant, make a new data key, reseal the tenant's data under it and destroy
the old one. The servers do the work, so this can be interrupted and run again.

With --root, wrap every key under the server's first root key. Before, put a new
key from "keywell keygen" on the first line of the key file of every node.`,
		Example: "  keywell key rotate --tenant acme\n  keywell key rotate --root",
		Args:    command.Takes(),
	}
	var req api.RotateKey
	cmd.Flags().StringVar(&req.Tenant, "tenant", "", "rotate the data key of the tenant `NAME`")
	command.CompleteFlag(cmd, "tenant", command.FromServer(command.TenantNames))
	cmd.Flags().BoolVar(&req.Root, "root", false, "rotate the root key")
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		if req.Root == (req.Tenant != "") {
			return command.Usagef("give either --tenant or --root")
		}
		status, err := c.RotateKey(ctx, req)
		if err == nil && req.Root {
			return cli.Printf(status, "The root key is now %s. Keep the old one only for the backups that it opens.", status.RootKey)
		}
		shown := cli.Progress()
		for err == nil && status.Rotating && status.Error == "" {
			shown.Show("resealing", fmt.Sprintf("%d of %d", status.Done, status.Total))
			time.Sleep(200 * time.Millisecond)
			status, err = c.KeyStatus(ctx, req.Tenant)
		}
		shown.End()
		if err != nil {
			return err
		} else if status.Rotating {
			return command.Advise(fmt.Errorf("the rotation is held up: %s", status.Error),
				"The servers keep trying, and all data stays readable.")
		}
		return cli.Printf(status, "The tenant %s is sealed under version %d of its key, and the old one is destroyed.",
			status.Tenant, status.Version)
	})
}

func keyStatus(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use: "status", Short: "Show which keys are in use", Example: "  keywell key status --tenant acme", Args: command.Takes(),
	}
	tenant := cmd.Flags().String("tenant", "", "also show the data key of the tenant `NAME`")
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		status, err := c.KeyStatus(ctx, *tenant)
		if err != nil {
			return err
		}
		return cli.Print(status, func(t *command.Table) {
			t.Row("Root key", status.RootKey)
			if status.Tenant != "" {
				t.Row("Data key version", status.Version)
			}
			if status.Rotating {
				t.Row("Resealed", fmt.Sprintf("%d of %d", status.Done, status.Total), status.Error)
			}
		})
	})
}
