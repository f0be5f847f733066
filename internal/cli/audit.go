package cli

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/syntax"
)

// audit is its own list command too.
func (a *app) audit() *cobra.Command {
	return a.listsAudit(group("audit", "Read, verify and export the audit log",
		a.auditList(), a.auditVerify(), a.auditExport(), a.auditKey(), a.auditCheck(), a.auditArchive()))
}

func auditFilterFlags(cmd *cobra.Command) *api.AuditQuery {
	query, flags := new(api.AuditQuery), cmd.Flags()
	flags.StringVar(&query.Actor, "actor", "", "only the token with this `NAME` or id")
	flags.StringVar(&query.Action, "action", "", "only one `ACTION`, such as secret.read or config.write")
	flags.StringVar(&query.Resource, "resource", "", "only one `RESOURCE`, such as a secret's path or a scope")
	flags.StringVar(&query.Tenant, "tenant", "", "only the tenant `NAME`")
	completeFlag(cmd, "tenant", fromServer(tenantNames))
	timeFlag(cmd, &query.Since, "since", "only from this `TIME` on")
	timeFlag(cmd, &query.Until, "until", "only before this `TIME`")
	return query
}

func (a *app) auditList() *cobra.Command {
	return a.listsAudit(&cobra.Command{
		Use:   "list",
		Short: "Print who read, changed or was refused what",
		Long: `Print the records of the audit log that match every filter, oldest first.

A TIME is 2026-01-02T15:04:05Z, a local date such as 2026-01-02, or how long
ago, such as 90m.`,
		Example: `  keywell audit list --since 1h
  keywell audit list --action secret.read --resource db/main
  keywell audit list --actor ci --limit 100 -o json`,
		Args: takes(),
	})
}

func (a *app) listsAudit(cmd *cobra.Command) *cobra.Command {
	query, limit, flags := auditFilterFlags(cmd), math.MaxInt, cmd.Flags()
	numberFlag(cmd, "limit", 1, "stop after `N` records, and print the cursor of the rest", func(n int) { limit = n })
	flags.StringVar(&query.After, "after", "", "go on from a `CURSOR`")

	return a.remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		// The log may not fit in memory, so each page is printed as it comes.
		for first := true; ; first = false {
			query.Limit = min(limit, syntax.MaxPage)
			page, err := c.Audit(ctx, *query)
			if err != nil {
				return err
			}
			limit, query.After = limit-len(page.Records), page.Next
			last := page.Next == "" || limit <= 0
			if err := a.printAuditPage(page, first, last); err != nil || last {
				return err
			}
		}
	})
}

func (a *app) printAuditPage(page api.AuditPage, first, last bool) error {
	if a.output == outputJSON {
		return a.printAuditJSON(page, first, last)
	}
	err := a.printTable(func(t *table) {
		if first {
			t.row("TIME", "ACTOR", "ACTION", "TENANT", "RESOURCE", "OUTCOME", "REASON")
		}
		for _, r := range page.Records {
			t.row(r.Time, r.Actor, r.Action, r.Tenant, r.Resource, r.Outcome, r.Reason)
		}
	})
	if last && page.Next != "" {
		a.notef("There are more records: add --after %s", page.Next)
	}
	return err
}

// printAuditJSON prints its part of one [api.AuditPage] that spans all pages.
func (a *app) printAuditJSON(page api.AuditPage, first, last bool) error {
	var text strings.Builder
	if first {
		text.WriteString(`{"records": [`)
	}
	for i, record := range page.Records {
		line, err := encodeJSON(record, "")
		if err != nil {
			return err
		}
		if !first || i > 0 {
			text.WriteString(",")
		}
		text.WriteString("\n  " + line)
	}
	if last {
		fmt.Fprintf(&text, "\n], \"next\": %s}\n", stringValue(page.Next))
	}
	_, err := fmt.Fprint(a.stdout, text.String())
	return err
}
