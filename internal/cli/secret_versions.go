package cli

import (
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

func (a *app) secretVersions() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "versions PATH",
		Short:   "List the versions of a secret that are kept",
		Example: "  keywell secret versions db/main",
		Args:    takes("PATH"),
	}, func(ctx context.Context, c *client.Client, args []string) error {
		metadata, err := c.SecretMetadata(ctx, api.SecretSettings{Path: args[0]})
		if err != nil {
			return adviseOnSecret(err)
		}
		return a.print(metadata, func(t *table) {
			t.row("VERSION", "STATE", "CREATED", "EXPIRES", "BY")
			for _, v := range slices.Backward(metadata.Versions) {
				state := string(v.State)
				switch v.Version {
				case metadata.CurrentVersion:
					state += " (current)"
				case metadata.StagedVersion:
					state += " (in a rollout)"
				}
				t.row(v.Version, state, v.CreatedAt, v.ExpiresAt, v.CreatedBy)
			}
		})
	})
}

func (a *app) secretMetadata() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "metadata PATH",
		Short: "Show or change the settings of a secret",
		Example: `  keywell secret metadata db/main
  keywell secret metadata db/main --max-versions 20`,
		Args: takes("PATH"),
	}
	var req api.SecretSettings
	numberFlag(cmd, "max-versions", 1, "keep the newest `N` versions, and remove older ones for good", func(n int) { req.MaxVersions = &n })
	cmd.Flags().StringVar(&req.TTL, "ttl", "", "let later versions expire after a `DURATION`, or never")
	notEmpty(cmd, "ttl")
	hostsFlag(cmd, &req.AllowedHosts)
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		req.Path = args[0]
		metadata, err := c.SecretMetadata(ctx, req)
		if err != nil {
			return adviseOnSecret(err)
		}
		return a.print(metadata, func(t *table) {
			t.row("Path", metadata.Path)
			t.row("State", metadata.State)
			t.row("Vault", metadata.Vault)
			t.row("Default TTL", metadata.TTL)
			t.row("Allowed hosts", strings.Join(metadata.AllowedHosts, ", "))
			t.row("Needs --cas", metadata.CASRequired)
			for _, key := range slices.Sorted(maps.Keys(metadata.CustomMetadata)) {
				t.row("Custom "+key, metadata.CustomMetadata[key])
			}
			t.row("Current version", metadata.CurrentVersion)
			t.row("Oldest version", metadata.OldestVersion)
			t.row("Max versions", metadata.MaxVersions)
			t.row("Created", metadata.CreatedAt)
			t.row("Updated", metadata.UpdatedAt)
		})
	})
}

func (a *app) secretRollback() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "rollback PATH --version N",
		Short:   "Make a new version with the values of an older one",
		Example: "  keywell secret rollback db/main --version 2",
		Args:    takes("PATH"),
	}
	var req api.RollbackSecret
	numberFlag(cmd, "version", 1, "the version `N` to go back to", func(n int) { req.Version = n })
	required(cmd, "version")
	var wait time.Duration
	waitFlag(cmd, &wait)
	numberFlag(cmd, "cas", 1, "write only if the current version is `N`", func(n int) { req.CAS = &n })
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		req.Path = args[0]
		written, err := c.RollbackSecret(ctx, req)
		if err != nil {
			return adviseOnSecret(err)
		}
		if err := a.printf(written, "Stored version %d of %s, with the values of version %d.", written.Version, req.Path,
			req.Version); err != nil {
			return err
		}
		return a.await(ctx, c, written.Revision, wait)
	})
}
