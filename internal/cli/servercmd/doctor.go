package servercmd

import (
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/cli/doctor"
)

// Doctor returns the command `keywell doctor`.
func Doctor(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor --data DIR",
		Short: "Check what a server depends on, and say how to fix it",
		Long: `Check the root key, the database, notifications, Redis, vaults, sinks, the clock and
the certificate. Run it where the server runs, with the same flags and variables. The
server may be running. The status is 1 if a check has failed.`,
		Example: "  KEYWELL_ROOT_KEY_FILE=root.key keywell doctor --data /var/lib/keywell --config keywell.yaml",
		Args:    command.Takes(),
	}
	flags := addServerFlags(cmd, "the `DIR` of the node's data")
	command.OutputFlag(cmd, command.OutputTable, command.OutputJSON)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := flags.settings()
		if err != nil {
			return err
		}
		findings := doctor.Diagnose(cmd.Context(), settings)
		err = cli.Print(map[string]any{"findings": findings}, func(t *command.Table) {
			t.Row("CHECK", "VERDICT", "DETAIL")
			for _, f := range findings {
				t.Row(f.Check, f.Verdict, strings.Join(strings.Fields(f.Detail), " "))
				if f.Fix != "" {
					t.Row(" ", " ", f.Fix)
				}
			}
		})
		if err == nil && slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Verdict == doctor.Failed }) {
			return command.ExitStatus(1)
		}
		return err
	}
	return cmd
}
