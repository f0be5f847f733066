package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

// delivery is what the flags say about a write's way to its consumers.
type delivery struct {
	wait    time.Duration
	rollout api.RolloutPlan
	detach  bool
}

func (d *delivery) addRolloutFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.IntSliceVar(&d.rollout.Stages, "rollout", nil, "serve it in stages to these `PERCENTAGES` of the instances, such as 10,50,100")
	flags.StringVar(&d.rollout.Hold, "hold", "", "the `DURATION` that a stage must stay applied (default 30s)")
	flags.StringVar(&d.rollout.Timeout, "stage-timeout",
		"", "the `DURATION` after which a stage that is not applied aborts the rollout (default 5m)")
	flags.BoolVar(&d.detach, "detach", false, "start the rollout, and do not follow it")
}

// plan returns nil without --rollout.
func (d *delivery) plan() (*api.RolloutPlan, error) {
	switch {
	case d.rollout.Stages == nil && (d.rollout.Hold != "" || d.rollout.Timeout != "" || d.detach):
		return nil, usagef("--hold, --stage-timeout and --detach go with --rollout")
	case d.detach && d.wait > 0:
		return nil, usagef("give --detach or --wait, not both")
	case d.rollout.Stages == nil:
		return nil, nil
	}
	return &d.rollout, nil
}

// deliver follows a write's rollout, or waits for its revision, as the flags ask.
func (a *app) deliver(ctx context.Context, c *client.Client, d delivery, target api.RolloutTarget, version int, revision int64) error {
	if d.rollout.Stages == nil {
		return a.await(ctx, c, revision, d.wait)
	}
	if d.detach {
		a.say("`keywell rollout status %s` shows how it goes.", targetFlag(target))
		return nil
	}
	return a.followRollout(ctx, c, target, version, d.wait)
}

func targetFlag(target api.RolloutTarget) string {
	if target.Scope != "" {
		return "--scope " + target.Scope
	}
	return "--secret " + target.Path
}

func stageText(r api.Rollout) string {
	if r.Stage == 0 {
		return "Starting"
	}
	return fmt.Sprintf("Stage %d of %d (%d%%)", r.Stage, len(r.Stages), r.Stages[r.Stage-1])
}

// outageLimit is how long a rollout without --wait is followed while the server is away.
const outageLimit = time.Minute

// followRollout shows each stage until the rollout ends, or a wait above 0 does.
func (a *app) followRollout(ctx context.Context, c *client.Client, target api.RolloutTarget, version int, wait time.Duration) error {
	bar, began, heard, told := &progress{app: a}, time.Now(), time.Now(), 0
	defer bar.end()
	goesOn := func(err error) error {
		return advise(err, "The rollout goes on. `keywell rollout status %s` shows how.", targetFlag(target))
	}
	for ; ; time.Sleep(lookEvery / 2) {
		list, err := c.Rollouts(ctx, target, client.Page{})
		if err != nil {
			if err = rideOut(ctx, err, heard.Add(cmp.Or(wait, outageLimit))); err != nil {
				return goesOn(err)
			}
			continue
		}
		heard = time.Now()
		if len(list.Rollouts) == 0 || list.Rollouts[0].Version != version {
			return errors.New("the rollout has ended, and another has taken its place")
		}
		r := list.Rollouts[0]
		if r.State != api.RolloutRunning {
			bar.end()
			return a.conclude(ctx, c, r)
		}
		if p := *r.Progress; r.Stage > told && p.Affected > 0 && p.Applied == p.Affected {
			bar.end()
			a.say("%s: %s.", stageText(r), appliedText(p))
			told = r.Stage
		} else if r.Stage > told && isTerminal(a.stderr) {
			bar.show(stageText(r), appliedText(p))
		}
		if wait > 0 && time.Since(began) > wait {
			return goesOn(fmt.Errorf("the rollout has not ended within %v", wait))
		}
	}
}

// undoWait is how long the instances get to go back after a rollout has been aborted.
const undoWait = 30 * time.Second

func (a *app) conclude(ctx context.Context, c *client.Client, r api.Rollout) error {
	if r.State == api.RolloutCompleted {
		if r.Reason != "" {
			a.say("Version %d is published at once, because %s.", r.Version, r.Reason)
		} else {
			a.say("Version %d is rolled out.", r.Version)
		}
		return nil
	}
	a.notef("keywell: the rollout was stopped in stage %d of %d, because %s", r.Stage, len(r.Stages), r.Reason)
	a.nameConsumers(r.Culprits)
	if d, err := a.followDelivery(ctx, c, r.Revision, undoWait); err == nil {
		a.notef("Version %d reached %s. Back on the old one: %s.", r.Version, count(d.Affected, "instance"), grouped(d.Applied))
	}
	return exitStatus(1)
}

func (a *app) rollouts() *cobra.Command {
	return group("rollout", "Follow and steer changes that go out in stages",
		a.rolloutStatus(),
		a.steersRollout("promote", "Begin the next stage at once, or after the last complete the rollout", (*client.Client).PromoteRollout),
		a.steersRollout("abort", "Take the new version back from the instances that have it", (*client.Client).AbortRollout),
	)
}

func (a *app) targetFlags(cmd *cobra.Command, target *api.RolloutTarget) {
	cmd.Flags().StringVar(&target.Scope, "scope", "", "the bundle's `SCOPE`")
	cmd.Flags().StringVar(&target.Path, "secret", "", "the secret's `PATH`")
	notEmpty(cmd, "scope", "secret")
	a.tenantFlag(cmd, "the `NAME` of the secret's tenant (default: KEYWELL_TENANT, else the token's)")
}

func (a *app) rolloutStatus() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show the latest rollout of each bundle and secret, or of one",
		Example: "  keywell rollout status\n  keywell rollout status --scope env=prod",
		Args:    takes(),
	}
	var target api.RolloutTarget
	a.targetFlags(cmd, &target)
	return a.remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		all, err := everyPage(func(page client.Page) ([]api.Rollout, string, error) {
			list, err := c.Rollouts(ctx, target, page)
			return list.Rollouts, list.Next, err
		})
		if err != nil {
			return err
		}
		return a.print(api.RolloutList{Rollouts: all}, func(t *table) { t.rollouts(all...) })
	})
}

func (t *table) rollouts(all ...api.Rollout) {
	t.row("TARGET", "TENANT", "VERSION", "STATE", "STAGE", "SINCE", "HOW")
	for _, r := range all {
		how := r.Reason
		if r.Progress != nil {
			how = fmt.Sprintf("%s, %s to come", appliedText(*r.Progress), grouped(r.Waiting))
		} else if len(r.Culprits) > 0 {
			how += ": " + strings.TrimSuffix(r.Culprits[0].Instance+": "+firstLine(r.Culprits[0].Error), ": ")
		}
		t.row(cmp.Or(r.Scope, "secret "+r.Path), r.Tenant, r.Version, r.State,
			fmt.Sprintf("%d of %d", r.Stage, len(r.Stages)), r.UpdatedAt, how)
	}
}

func (a *app) steersRollout(
	name, short string, steer func(*client.Client, context.Context, api.SteerRollout) (api.Rollout, error),
) *cobra.Command {
	cmd := &cobra.Command{
		Use:     name + " (--scope SCOPE | --secret PATH)",
		Short:   short,
		Example: "  keywell rollout " + name + " --scope env=prod",
		Args:    takes(),
	}
	var req api.SteerRollout
	a.targetFlags(cmd, &req.RolloutTarget)
	reasonFlag(cmd, &req.Reason)
	return a.remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		if (req.Scope == "") == (req.Path == "") {
			return usagef("give --scope or --secret")
		}
		r, err := steer(c, ctx, req)
		if err != nil {
			return err
		}
		return a.print(r, func(t *table) { t.rollouts(r) })
	})
}
