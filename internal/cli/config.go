package cli

import (
	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
)

func (a *app) config() *cobra.Command {
	return group("config", "Edit the configuration of a scope, and see its history",
		a.configSet(),
		a.configGet(),
		a.configUnset(),
		a.configList(),
		a.configHistory(),
		a.configDiff(),
		a.configRollback(),
		a.configDelete(),
		a.configImport(),
		a.configExport(),
	)
}

func adviseOnBundle(err error) error {
	return adviseOn(api.CodeNotFound, err, "`keywell config list` shows the bundles, and `keywell config history` their versions.")
}
