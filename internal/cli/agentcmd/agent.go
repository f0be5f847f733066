package agentcmd

import (
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/cli/command"
)

const program = "keywell-agent"

// Main runs a command line of keywell-agent, given without the program's name,
// and returns the exit status.
func Main(args []string) int {
	cli := command.New()
	commands := []*cobra.Command{Run(cli), Render(cli)}
	for _, cmd := range commands {
		cmd.Example = strings.ReplaceAll(cmd.Example, "  keywell ", "  "+program+" ")
	}
	root := cli.Root(program, "Give an application its configuration and secrets, and keep them current", commands...)
	root.AddCommand(cli.Version(program))
	root.SetHelpCommand(command.Help(program, "run"))
	root.CompletionOptions.DisableDefaultCmd = true
	return cli.Execute(root, args)
}
