package cli

import (
	"context"
	"encoding/json"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
)

func (a *app) policies() *cobra.Command {
	return group("policy", "Give rights to JWTs and SPIFFE identities",
		a.policyPut(),
		a.policyList(),
		a.policyGet(),
		a.policyDelete(),
		a.policyCheck(),
	)
}

func (a *app) policyPut() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "put NAME --subject PATTERN --role ROLE",
		Short: "Create or replace a policy",
		Long: `Create or replace a policy. It gives a role, with the limits that a token can
have, to each SPIFFE ID that fits --subject, or with --issuer to each JWT whose
subject does.

--when is a CEL condition on env, edition, tenant, service, tags, path, action,
subject and claims.`,
		Example: `  keywell policy put billing --subject 'spiffe://example.org/billing/*' --role reader --path 'billing/**'
  keywell policy put ci --issuer https://ci.example --subject 'repo:shop/*' --role editor --env staging
  keywell policy put audit --issuer https://id.example --subject '**' --role auditor --when '"mfa" in claims.amr'`,
		Args: takes("NAME"),
	}
	var req api.PutPolicy
	policy, flags := policyFlags(cmd), cmd.Flags()
	flags.StringVar(&req.Subject, "subject", "", "the `PATTERN` of SPIFFE IDs, or of JWTs' subjects")
	flags.StringVar(&req.Issuer, "issuer", "", "the `URL` of the JWTs' issuer")
	flags.StringVar(&req.When, "when", "", "a `CONDITION` that each request must meet")
	required(cmd, "subject")
	notEmpty(cmd, "issuer", "when")
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		req.Policy = policy()
		stored, err := c.PutPolicy(ctx, args[0], req)
		if err != nil {
			return err
		}
		return a.print(stored, func(t *table) { t.policies(stored) })
	})
}

func (a *app) policyList() *cobra.Command {
	return a.remote(&cobra.Command{
		Use:     "list",
		Short:   "List policies",
		Example: "  keywell policy list",
		Args:    takes(),
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		policies, err := everyPage(func(page client.Page) ([]api.StoredPolicy, string, error) {
			list, err := c.ListPolicies(ctx, page)
			return list.Policies, list.Next, err
		})
		if err != nil {
			return err
		}
		return a.print(api.PolicyList{Policies: policies}, func(t *table) { t.policies(policies...) })
	})
}

// inPolicysTenant adds the flag that tells tenants' policies of one name apart.
func (a *app) inPolicysTenant(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringVar(&a.tenant, "tenant", "", "the `NAME` of the policy's tenant")
	completeFlag(cmd, "tenant", fromServer(tenantNames))
	return cmd
}

func (a *app) policyGet() *cobra.Command {
	return a.remote(a.inPolicysTenant(&cobra.Command{
		Use:     "get NAME",
		Short:   "Show a policy",
		Example: "  keywell policy get billing",
		Args:    takes("NAME"),
	}), func(ctx context.Context, c *client.Client, args []string) error {
		stored, err := c.GetPolicy(ctx, args[0])
		if err != nil {
			return err
		}
		return a.print(stored, func(t *table) { t.policies(stored) })
	})
}

func (a *app) policyDelete() *cobra.Command {
	return a.remote(a.inPolicysTenant(&cobra.Command{
		Use:     "delete NAME",
		Short:   "Delete a policy, and end the watches that rest on it",
		Example: "  keywell policy delete billing",
		Args:    takes("NAME"),
	}), func(ctx context.Context, c *client.Client, args []string) error {
		committed, err := c.DeletePolicy(ctx, args[0])
		if err != nil {
			return err
		}
		return a.printf(committed, "Deleted the policy %s.", args[0])
	})
}

func (t *table) policies(policies ...api.StoredPolicy) {
	t.row("POLICY", "ISSUER", "SUBJECT", "ROLE", "LIMITS", "WHEN")
	for _, p := range policies {
		t.row(p.Name, p.Issuer, p.Subject, p.Role, limitsText(p.Policy), p.When)
	}
}

func (a *app) policyCheck() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check ACTION [PATH | SCOPE]",
		Short: "Say why a request would be allowed or refused",
		Long: `Say why a request would be allowed or refused, without making it. The status is
1 if it would be refused.

ACTION is as in the audit log. One on a secret takes its PATH, and one on
configuration a SCOPE. The request is your own unless --token or --subject says
whose.`,
		Example: `  keywell policy check secret.read billing/db --subject spiffe://example.org/billing/api
  keywell policy check config.write env=prod,service=billing --token k7c2mzq4xw5hd3ab
  keywell policy check audit.export --issuer https://id.example --subject ada --claims '{"amr":["pwd"]}'`,
		Args: takes("ACTION", "[PATH | SCOPE]"),
	}
	req, flags := new(api.CheckAccess), cmd.Flags()
	flags.StringVar(&req.TokenID, "token", "", "a token's `ID`")
	flags.StringVar(&req.Subject, "subject", "", "a SPIFFE `ID`, or with --issuer a JWT's subject")
	flags.StringVar(&req.Issuer, "issuer", "", "the `URL` of the JWT's issuer")
	claims := flags.String("claims", "{}", "the JWT's claims, as a `JSON` object")
	flags.StringVar(&req.Tenant, "tenant", "", "the `NAME` of the request's tenant")
	flags.StringVar(&req.Key, "key", "", "a `KEY` that the request would read or change")
	notEmpty(cmd, "token", "subject", "issuer")
	return a.remote(cmd, func(ctx context.Context, c *client.Client, args []string) error {
		if json.Unmarshal([]byte(*claims), &req.Claims) != nil {
			return usagef("--claims must be a JSON object")
		}
		if looksLikeToken(req.TokenID) {
			return usagef("--token takes a token's id, not its text")
		}
		req.Action, req.Scope = args[0], optional(args[1:])
		if strings.HasPrefix(req.Action, "secret.") {
			req.Path, req.Scope = req.Scope, ""
		}
		checked, err := c.CheckAccess(ctx, *req)
		if err != nil {
			return err
		}
		verdict := map[bool]string{true: "allowed", false: "refused"}
		err = a.print(checked, func(t *table) {
			t.linef("%s: %s", verdict[checked.Allowed], checked.Reason)
			if len(checked.Verdicts) > 1 {
				for _, v := range checked.Verdicts {
					t.row("  "+v.Source, verdict[v.Allowed], strings.TrimPrefix(v.Reason, v.Source+" "))
				}
			}
		})
		if err == nil && !checked.Allowed {
			return exitStatus(1)
		}
		return err
	})
}
