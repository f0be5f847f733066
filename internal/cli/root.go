package cli

import (
	"context"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/internal/base/buildinfo"
)

// Main runs a command line, given without the program's name, and returns the
// exit status.
func Main(args []string) int {
	a := &app{stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}
	root := a.root()
	root.SetArgs(args)
	cmd, err := root.ExecuteContextC(context.Background())
	return a.report(cmd, err)
}

// app is what the commands of one run share.
type app struct {
	stdin          *os.File
	stdout, stderr io.Writer
	// output is the format that -o names, and tenant the tenant of secrets
	// when the command line names one.
	output, tenant string
}

func (a *app) root() *cobra.Command {
	root := group("keywell", "Secrets and layered configuration, delivered live")
	root.Example = `  keywell dev
  keywell secret put db/main password=-
  keywell config set --scope global db.pool=10 db.password=kvref://self/db/main
  keywell resolve --env prod --service billing`
	root.SilenceErrors, root.SilenceUsage = true, true
	root.Version = buildinfo.Version()
	root.SetVersionTemplate("keywell {{.Version}}\n")
	root.SetFlagErrorFunc(flagError)
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		a.output, _ = cmd.Flags().GetString("output") // not every command has it
		return checkFlags(cmd)
	}

	section(root, "Storing:",
		a.secret(),
		a.config(),
		a.connections(),
		a.vaults(),
		a.migrate(),
	)
	section(root, "Changing safely:",
		a.apply(),
		a.drafts(),
		a.rules(),
		a.schemas(),
		a.diff(),
		a.snapshots(),
	)
	section(root, "Using configuration:",
		a.resolve(),
		a.explain(),
		a.watch(),
		a.run(),
		a.render(),
	)
	section(root, "Delivery:",
		a.consumers(),
		a.wait(),
		a.rollouts(),
	)
	section(root, "Access:",
		a.login(),
		a.logout(),
		a.whoami(),
		a.tokens(),
		a.policies(),
		a.tenants(),
		a.audit(),
	)
	section(root, "Running a server:",
		a.dev(),
		a.server(),
		a.broker(),
		a.doctor(),
		a.smoke(),
		a.keygen(),
		a.backup(),
		a.restore(),
		a.recoverAdmin(),
		a.keys(),
		a.timers(),
		a.events(),
		a.sinks(),
	)
	root.AddCommand(a.version(), a.completion())
	root.SetHelpCommand(a.help())
	return root
}

// section adds commands under a title of their own in the help.
func section(parent *cobra.Command, title string, commands ...*cobra.Command) {
	parent.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		parent.AddCommand(cmd)
	}
}

// group makes a command that only holds others, and shows the first example of
// each. Left to itself, cobra would answer a mistyped one with a status of 0.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name,
		Short: short,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			if similar := cmd.SuggestionsFor(args[0]); len(similar) > 0 {
				return usagef("unknown command %q: did you mean %q?", args[0], similar[0])
			}
			return usagef("unknown command %q", args[0])
		},
		SuggestionsMinimumDistance: 2,
		RunE:                       func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	var examples []string
	for _, child := range commands {
		first, _, _ := strings.Cut(child.Example, "\n")
		examples = append(examples, first)
	}
	cmd.Example = strings.Join(examples, "\n")
	cmd.AddCommand(commands...)
	return cmd
}

// untilStopped returns a context that ends on SIGINT or SIGTERM. A second
// signal has its default effect, so that a stop that hangs can be cut short.
func untilStopped(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}
