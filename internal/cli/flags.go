package cli

import (
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/keywell-project/keywell/api"
)

// takes checks a command's arguments against their names, where [NAME] is
// optional and NAME... may repeat. Its errors quote no argument, for a stray
// one may be part of a secret.
func takes(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) < len(names) && !strings.HasPrefix(names[len(args)], "["):
			return usagef("%s is missing", strings.TrimSuffix(names[len(args)], "..."))
		case len(args) <= len(names):
			return nil
		case len(names) == 0:
			return usagef("this command takes no arguments")
		case !strings.Contains(names[len(names)-1], "..."):
			return usagef("too many arguments: this command takes only %s", strings.Join(names, " "))
		}
		return nil
	}
}

// optional returns the argument of a command that takes at most one.
func optional(args []string) string {
	if len(args) == 0 {
		return ""
	}
	return args[0]
}

func flagError(_ *cobra.Command, err error) error {
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		return usagef("--%s: %v", invalid.GetFlag().Name, invalid.Unwrap())
	}
	return usageError{err}
}

// The annotations of a flag that checkFlags enforces.
const (
	flagRequired = cobra.BashCompOneRequiredFlag
	flagNotEmpty = "keywell_not_empty"
)

// required marks flags without which a command cannot run.
func required(cmd *cobra.Command, names ...string) { annotate(cmd, flagRequired, names) }

// notEmpty marks flags that would do harm if a shell variable that is not set
// made them count as left out.
func notEmpty(cmd *cobra.Command, names ...string) { annotate(cmd, flagNotEmpty, names) }

func annotate(cmd *cobra.Command, annotation string, names []string) {
	for _, name := range names {
		must(cmd.Flags().SetAnnotation(name, annotation, []string{"true"}))
	}
}

// must is for mistakes in a command's definition, which any run uncovers.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func checkFlags(cmd *cobra.Command) (err error) {
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		switch text := flag.Value.String(); {
		case flag.Annotations[flagRequired] != nil && !flag.Changed:
			_, usage := pflag.UnquoteUsage(flag)
			err = usagef("--%s is required: %s", flag.Name, usage)
		case flag.Annotations[flagNotEmpty] != nil && flag.Changed && (text == "" || text == "[]"):
			err = usagef("--%s is empty: give it a value, or leave it out", flag.Name)
		}
	})
	return err
}

// queryFlags adds the flags that say whose configuration is meant. The query
// is filled in by the time the command runs.
func queryFlags(cmd *cobra.Command) *api.Query {
	q, flags := new(api.Query), cmd.Flags()
	flags.StringVar(&q.Env, "env", "", "the environment's `NAME`")
	flags.StringVar(&q.Edition, "edition", "", "the edition's `NAME` (default: the tenant's)")
	flags.StringVar(&q.Tenant, "tenant", "", "the tenant's `NAME` (default: KEYWELL_TENANT, else the token's)")
	flags.StringVar(&q.Service, "service", "", "the service's `NAME`")
	flags.StringSliceVar(&q.Tags, "tag", nil, "a tag's `NAME`; may be repeated")
	flags.StringVar(&q.Instance, "instance", "", "the instance's `NAME`")
	flags.StringVar(&q.Prefix, "prefix", "", "only the keys that start with `TEXT`")
	for _, selector := range []string{"env", "edition", "tenant", "service", "tag", "instance"} {
		completeFlag(cmd, selector, fromServer(selectorNames(selector)))
	}
	return q
}

// tenantFlag adds --tenant, for a command on something that tenants have their own of.
func (a *app) tenantFlag(cmd *cobra.Command, usage string) *cobra.Command {
	cmd.Flags().StringVar(&a.tenant, "tenant", "", usage)
	notEmpty(cmd, "tenant")
	completeFlag(cmd, "tenant", fromServer(tenantNames))
	return cmd
}

func reasonFlag(cmd *cobra.Command, reason *string) {
	cmd.Flags().StringVar(reason, "reason", "", "`TEXT` for the history and the audit log")
}

func draftFlag(cmd *cobra.Command, draft *bool) {
	cmd.Flags().BoolVar(draft, "draft", false, "store a draft, which nobody is served until it is published")
}

func forceFlag(cmd *cobra.Command, force *bool) {
	cmd.Flags().BoolVar(force, "force", false, "as an admin, let keys change their types")
}

// flagsFromEnv lets a variable stand in for each flag that a command has so
// far: KEYWELL_INSECURE_HTTP for --insecure-http. The flag wins.
func flagsFromEnv(cmd *cobra.Command) {
	var flags []*pflag.Flag
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		flag.Usage += " [" + flagVariable(flag) + "]"
		flags = append(flags, flag)
	})
	cmd.PreRunE = func(*cobra.Command, []string) error {
		for _, flag := range flags {
			text := os.Getenv(flagVariable(flag))
			if text != "" && !flag.Changed && flag.Value.Set(text) != nil {
				return usagef("%s is not a valid %s", flagVariable(flag), flag.Value.Type())
			}
		}
		return nil
	}
}

func flagVariable(flag *pflag.Flag) string {
	return "KEYWELL_" + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
}
