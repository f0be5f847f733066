package deliverycmd

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

// Rollout returns the command `keywell rollout`.
func Rollout(cli *command.CLI) *cobra.Command {
	return command.Group("rollout", "Follow and steer changes that go out in stages",
		rolloutStatus(cli),
		rolloutAction(cli, "promote", "Begin the next stage at once, or after the last complete the rollout",
			(*client.Client).PromoteRollout),
		rolloutAction(cli, "abort", "Take the new version back from the instances that have it", (*client.Client).AbortRollout),
	)
}

func targetFlags(cli *command.CLI, cmd *cobra.Command, target *api.RolloutTarget) {
	cmd.Flags().StringVar(&target.Scope, "scope", "", "the bundle's `SCOPE`")
	cmd.Flags().StringVar(&target.Path, "secret", "", "the secret's `PATH`")
	command.NotEmpty(cmd, "scope", "secret")
	cli.TenantFlag(cmd, "the `NAME` of the secret's tenant (default: KEYWELL_TENANT, else the token's)")
}

func rolloutStatus(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show the latest rollout of each bundle and secret, or of one",
		Example: "  keywell rollout status\n  keywell rollout status --scope env=prod",
		Args:    command.Takes(),
	}
	var target api.RolloutTarget
	targetFlags(cli, cmd, &target)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		all, err := command.EveryPage(func(page client.Page) ([]api.Rollout, string, error) {
			list, err := c.Rollouts(ctx, target, page)
			return list.Rollouts, list.Next, err
		})
		if err != nil {
			return err
		}
		return cli.Print(api.RolloutList{Rollouts: all}, func(t *command.Table) { showRollouts(t, all...) })
	})
}

func showRollouts(t *command.Table, all ...api.Rollout) {
	t.Row("TARGET", "TENANT", "VERSION", "STATE", "STAGE", "SINCE", "HOW")
	for _, r := range all {
		how := r.Reason
		if r.Progress != nil {
			how = fmt.Sprintf("%s, %s to come", appliedText(*r.Progress), grouped(r.Waiting))
		} else if len(r.Culprits) > 0 {
			how += ": " + strings.TrimSuffix(r.Culprits[0].Instance+": "+firstLine(r.Culprits[0].Error), ": ")
		}
		t.Row(cmp.Or(r.Scope, "secret "+r.Path), r.Tenant, r.Version, r.State,
			fmt.Sprintf("%d of %d", r.Stage, len(r.Stages)), r.UpdatedAt, how)
	}
}

func rolloutAction(
	cli *command.CLI, name, short string, steer func(*client.Client, context.Context, api.SteerRollout) (api.Rollout, error),
) *cobra.Command {
	cmd := &cobra.Command{
		Use:     name + " (--scope SCOPE | --secret PATH)",
		Short:   short,
		Example: "  keywell rollout " + name + " --scope env=prod",
		Args:    command.Takes(),
	}
	var req api.SteerRollout
	targetFlags(cli, cmd, &req.RolloutTarget)
	command.ReasonFlag(cmd, &req.Reason)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		if (req.Scope == "") == (req.Path == "") {
			return command.Usagef("give --scope or --secret")
		}
		r, err := steer(c, ctx, req)
		if err != nil {
			return err
		}
		return cli.Print(r, func(t *command.Table) { showRollouts(t, r) })
	})
}
