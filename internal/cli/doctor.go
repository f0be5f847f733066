package cli

import (
	"cmp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/server"
)

func (a *app) doctor() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor --data DIR",
		Short: "Check what a server depends on, and say how to fix it",
		Long: `Check the root key, the database, notifications, Redis, vaults, sinks, the clock and
the certificate. Run it where the server runs, with the same flags and variables. The
server may be running. The status is 1 if a check has failed.`,
		Example: "  KEYWELL_ROOT_KEY_FILE=root.key keywell doctor --data /var/lib/keywell --config keywell.yaml",
		Args:    takes(),
	}
	flags := addServerFlags(cmd, "the `DIR` of the node's data")
	outputFlag(cmd, outputTable, outputJSON)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		settings, err := flags.settings()
		if err != nil {
			return err
		}
		findings := server.Diagnose(cmd.Context(), settings)
		err = a.print(map[string]any{"findings": findings}, func(t *table) {
			t.row("CHECK", "VERDICT", "DETAIL")
			for _, f := range findings {
				t.row(f.Check, f.Verdict, strings.Join(strings.Fields(f.Detail), " "))
				if f.Fix != "" {
					t.row(" ", " ", f.Fix)
				}
			}
		})
		if slices.ContainsFunc(findings, func(f server.Finding) bool { return f.Verdict == server.Failed }) {
			return cmp.Or[error](err, exitStatus(1))
		}
		return err
	}
	return cmd
}
