package cli

import (
	"github.com/spf13/cobra"
)

func (a *app) secret() *cobra.Command {
	cmd := group("secret", "Store, read and rotate secrets",
		a.secretPut(),
		a.secretGet(),
		a.secretList(),
		a.secretVersions(),
		a.secretMetadata(),
		a.secretRollback(),
		a.secretRenew(),
		a.secretUsage(),
		a.secretMove(),
		a.secretDelete(),
		a.secretUndelete(),
		a.secretDestroy(),
	)
	cmd.AddCommand(a.rotationCommands()...)
	for _, child := range cmd.Commands() {
		child.Flags().StringVar(&a.tenant, "tenant", "", "the tenant's `NAME` (default: KEYWELL_TENANT, else the token's)")
		notEmpty(child, "tenant")
		completeFlag(child, "tenant", fromServer(tenantNames))
		child.ValidArgsFunction = firstArgument(fromServer(secretPaths))
	}
	return cmd
}
