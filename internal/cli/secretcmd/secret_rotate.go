package secretcmd

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
)

const rotationPoll = 200 * time.Millisecond

func secretRotate(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate PATH",
		Short: "Change a managed password in its database, and publish it",
		Long: `Give the idle one of a secret's two roles a new password, check it and publish it.
The old one is retired once the consumers have moved on and the grace has passed,
and a rotation that is asked for before then waits. "keywell secret rotation" sets
this up.`,
		Example: "  keywell secret rotate orders-db --wait 1m",
		Args:    command.Takes("PATH"),
	}
	wait := cmd.Flags().Duration("wait", 0,
		"follow the steps for up to a `DURATION`, and fail unless every consumer has applied the new version")
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		if cmd.Flags().Changed("wait") && *wait <= 0 {
			return command.Usagef("--wait must be a positive duration such as 1m")
		}
		asked, err := c.RotateSecret(ctx, args[0])
		switch {
		case err != nil:
			return command.AdviseOn(api.CodeConflict, adviseOnSecret(err), "Set one up: see keywell secret rotation --help.")
		case *wait == 0 && (asked.Step == api.RotationWaiting || asked.Step == api.RotationGrace):
			return cli.Printf(asked, "The rotation of %s begins once its last password is retired.", asked.Path)
		case *wait == 0:
			return cli.Printf(asked, "Asked for a rotation of %s.", asked.Path)
		}
		done, err := followRotation(ctx, cli, c, asked, *wait)
		if err != nil {
			return err
		}
		return cli.Print(done, func(t *command.Table) {
			t.Linef("Version %d of %s is published, for the role %s, and no consumer holds an older one.", done.Version,
				done.Path, done.Role)
			if !done.RetireAt.IsZero() {
				t.Linef("The old password works until %s.", command.CellText(done.RetireAt))
			}
		})
	})
}

// followRotation returns once the rotation that was asked for is applied. It outlasts
// a restart of the server.
func followRotation(
	ctx context.Context, cli *command.CLI, c *client.Client, asked api.Rotation, wait time.Duration,
) (last api.Rotation, err error) {
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	last = asked
	for shown, doing := "", "no answer from the server"; ; {
		now, err := c.Rotation(ctx, asked.Path)
		switch status := api.CodeOf(err).Status(); {
		case ctx.Err() != nil:
			outcome := "has no new version yet"
			if last.Published > asked.Published {
				outcome = fmt.Sprintf("is at version %d, which not every consumer has applied", last.Version)
			}
			return last, command.Advise(fmt.Errorf("after %v, %s %s: %s", wait, asked.Path, outcome, doing),
				"The rotation goes on: see keywell secret rotation %s.", asked.Path)
		case err != nil && status < http.StatusInternalServerError && status != http.StatusTooManyRequests:
			return last, err
		case err != nil:
			doing = err.Error()
		case now.Step == api.RotationOff:
			return now, fmt.Errorf("the rotation of %s has been stopped", asked.Path)
		case now.Published > asked.Published && now.Step != api.RotationWaiting && now.Holding == 0:
			return now, nil
		default:
			last, doing = now, rotationStatus(now)
		}
		if doing != shown && doing != string(api.RotationIdle) {
			cli.Notef("%s: %s", asked.Path, doing)
			shown = doing
		}
		select {
		case <-ctx.Done():
		case <-time.After(rotationPoll):
		}
	}
}

// rotationStatus says in one line what a rotation does, and what holds it up.
func rotationStatus(r api.Rotation) string {
	doing := cmp.Or(map[api.RotationStep]string{
		api.RotationSetting:    "setting a new password on the idle role",
		api.RotationPublishing: "publishing the new password",
		api.RotationWaiting:    fmt.Sprintf("waiting for the consumers to apply version %d", r.Version),
		api.RotationGrace:      "the old password has its grace until " + command.CellText(r.RetireAt),
	}[r.Step], string(r.Step))
	if r.Holding > 0 {
		doing += "; " + command.Count(r.Holding, "consumer") + " may hold another version"
	}
	var names []string
	for _, holder := range r.Holders {
		names = append(names, holder.Instance+" ("+strings.TrimSuffix(string(holder.State)+": "+holder.Error, ": ")+")")
	}
	if names != nil {
		doing += ": " + strings.Join(names, ", ")
	}
	if r.Error != "" {
		doing += "; the last try failed: " + r.Error
	}
	return doing
}
