package servercmd

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/cli/smoke"
)

// Smoke returns the command `keywell smoke`.
func Smoke(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "smoke",
		Short: "Write, resolve and watch on a live server, and fail if it is slow or errs",
		Long: `Write a key ten times a second, and see that a watch and a resolve get each value.
The status is 1 if a threshold is passed, so it can be the gate of a canary.

It takes an editor of the scope service=` + smoke.Service + `, with --env and --tenant if given.`,
		Example: "  keywell smoke --env staging --duration 10s --max-p99 200ms",
		Args:    command.Takes(),
	}
	flags := cmd.Flags()
	env := flags.String("env", "", "the `NAME` of the environment to write in")
	tenant := flags.String("tenant", "", "the `NAME` of the tenant to write in")
	duration := flags.Duration("duration", 5*time.Second, "the `DURATION` of the test")
	maxP99 := flags.Duration("max-p99", 500*time.Millisecond, "the longest `DURATION` of each step's 99th percentile")
	maxErrors := flags.Uint("max-errors", 0, "how many errors, `N`, may occur in all")
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		ctx, stop := command.UntilStopped(ctx)
		defer stop()
		steps, err := smoke.Run(ctx, c, *env, *tenant, *duration)
		if err != nil {
			return err
		}
		var faults []string
		var failures uint
		for _, s := range steps {
			failures += uint(s.Errors)
			if s.Errors > 0 && (failures > *maxErrors || s.Errors == s.Tries) {
				faults = append(faults, fmt.Sprintf("%s failed %d of %d times: %s", s.Name, s.Errors, s.Tries, s.Error))
			}
			if s.P99 > maxP99.Seconds()*1000 {
				faults = append(faults, fmt.Sprintf("the p99 of %s is over %v", s.Name, *maxP99))
			}
		}
		err = cli.Print(map[string]any{"passed": faults == nil, "steps": steps}, func(t *command.Table) {
			t.Row("STEP", "TRIES", "ERRORS", "P50", "P99")
			for _, s := range steps {
				t.Row(s.Name, s.Tries, s.Errors, fmt.Sprintf("%.1f ms", s.P50), fmt.Sprintf("%.1f ms", s.P99))
			}
		})
		if err == nil && faults != nil {
			return errors.New(strings.Join(faults, "; "))
		}
		return err
	})
}
