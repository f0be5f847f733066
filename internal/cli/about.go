package cli

import (
	"fmt"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/base/buildinfo"
)

func (a *app) version() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version of this program",
		Example: "  keywell version",
		Args:    takes(),
		RunE: func(*cobra.Command, []string) error {
			version, platform := buildinfo.Version(), runtime.GOOS+"/"+runtime.GOARCH
			return a.printf(map[string]string{"version": version, "go": runtime.Version(), "platform": platform},
				"keywell %s (%s, %s)", version, runtime.Version(), platform)
		},
	}
	outputFlag(cmd, outputTable, outputJSON)
	return cmd
}

// help replaces cobra's, which answers an unknown command with a status of 0.
func (a *app) help() *cobra.Command {
	return &cobra.Command{
		Use:     "help [COMMAND]",
		Short:   "Explain a command",
		Example: "  keywell help config import",
		RunE: func(cmd *cobra.Command, args []string) error {
			target, rest, err := cmd.Root().Find(args)
			if err != nil || len(rest) > 0 {
				return advise(fmt.Errorf("unknown command %q", strings.Join(args, " ")), "`keywell help` lists the commands.")
			}
			return target.Help()
		},
	}
}
