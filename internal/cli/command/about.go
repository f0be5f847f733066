package command

import (
	"fmt"
	"runtime"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/base/buildinfo"
)

// Version returns the command version.
func (cli *CLI) Version(program string) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "version",
		Short:   "Print the version of this program",
		Example: "  " + program + " version",
		Args:    Takes(),
		RunE: func(*cobra.Command, []string) error {
			version, platform := buildinfo.Version(), runtime.GOOS+"/"+runtime.GOARCH
			return cli.Printf(map[string]string{"version": version, "go": runtime.Version(), "platform": platform},
				"%s %s (%s, %s)", program, version, runtime.Version(), platform)
		},
	}
	OutputFlag(cmd, OutputTable, OutputJSON)
	return cmd
}

// Help replaces cobra's, which answers an unknown command with a status of 0.
func Help(program, example string) *cobra.Command {
	return &cobra.Command{
		Use:     "help [COMMAND]",
		Short:   "Explain a command",
		Example: "  " + program + " help " + example,
		RunE: func(cmd *cobra.Command, args []string) error {
			target, rest, err := cmd.Root().Find(args)
			if err != nil || len(rest) > 0 {
				return Advise(fmt.Errorf("unknown command %q", strings.Join(args, " ")), "`%s help` lists the commands.", program)
			}
			return target.Help()
		},
	}
}

// Completion returns the command completion.
func (cli *CLI) Completion() *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh|fish|powershell",
		Short: "Print a script that makes your shell complete commands",
		Long: `Print a script that makes your shell complete commands and flags, and the
paths, scopes and tenants that the server has. For bash it needs the
bash-completion package.`,
		Example: `  source <(keywell completion bash)
  keywell completion zsh > "${fpath[1]}/_keywell"
  keywell completion fish > ~/.config/fish/completions/keywell.fish`,
		Args:      Takes("SHELL"),
		ValidArgs: []string{"bash", "zsh", "fish", "powershell"},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch root := cmd.Root(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(cli.Stdout, true)
			case "zsh":
				return root.GenZshCompletion(cli.Stdout)
			case "fish":
				return root.GenFishCompletion(cli.Stdout, true)
			case "powershell":
				return root.GenPowerShellCompletionWithDesc(cli.Stdout)
			}
			return Usagef("%q is not one of %s", args[0], strings.Join(cmd.ValidArgs, ", "))
		},
	}
}
