package accesscmd

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/base/durable"
	"github.com/keywell-project/keywell/internal/cli/command"
	"github.com/keywell-project/keywell/internal/core/audit"
)

func auditVerify(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check that no record was edited, removed or reordered",
		Long: `Check every node's chain, and print a signed head. Keep the head away from the
database and give it to the next check, which then also notices a log that was
put back to an earlier state. The status is 1 if there is damage.`,
		Example: `  keywell audit verify --save audit.head
  keywell audit verify --head audit.head --save audit.head
  keywell audit verify --archive`,
		Args: command.Takes(),
	}
	earlier := cmd.Flags().String("head", "", "a `FILE` with an earlier head, all of which the log must still have")
	save := cmd.Flags().String("save", "", "write the new head to `FILE`, unless there is damage")
	archive := cmd.Flags().Bool("archive", false, "also check the server's archive, and the log against it")
	command.NotEmpty(cmd, "head", "save")

	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) (err error) {
		req := api.VerifyAudit{Archive: *archive}
		if *earlier != "" {
			if req.Head, err = readLastWord(*earlier); err != nil {
				return err
			}
		}
		report, err := c.VerifyAudit(ctx, req)
		if err != nil {
			return err
		}
		if err := cli.Print(report, func(t *command.Table) { describeAuditReport(t, report, *archive) }); err != nil {
			return err
		}
		if len(report.Damage) > 0 {
			return errors.New("the audit log is not intact")
		}
		if *save == "" {
			return nil
		}
		return durable.WriteFile(*save, []byte(report.Head+"\n"))
	})
}

// readLastWord takes a head or a key from a file that may also hold the report before it.
func readLastWord(name string) (string, error) {
	data, err := os.ReadFile(name)
	if err != nil {
		return "", err
	}
	words := strings.Fields(string(data))
	if len(words) == 0 {
		return "", fmt.Errorf("%s is empty", name)
	}
	return words[len(words)-1], nil
}

func describeAuditReport(t *command.Table, report api.AuditReport, archive bool) {
	t.Row("NODE", "BLOCKS", "LAST RECORD")
	for _, chain := range report.Chains {
		t.Row(chain.Node, chain.Sequence, chain.LastAt)
	}
	if archive {
		t.Linef("Checked %s of the archive.", command.Count(report.Archived, "object"))
	}
	for _, note := range report.Notes {
		t.Linef("Note: %s at %s: %s", command.CellText(note.Action), command.CellText(note.Time), command.CellText(note.Reason))
	}
	for _, d := range report.Damage {
		if d.Node == "" {
			t.Linef("DAMAGE: %s", command.CellText(d.Message))
			continue
		}
		times := ""
		if !d.FirstAt.IsZero() || !d.LastAt.IsZero() {
			times = fmt.Sprintf(" (%s to %s)", command.CellText(d.FirstAt), command.CellText(d.LastAt))
		}
		t.Linef("DAMAGE: block %d of node %s%s %s", d.Sequence, command.CellText(d.Node), times, command.CellText(d.Message))
	}
	if len(report.Damage) == 0 {
		t.Linef("The audit log is intact. Keep this head for the next check:")
		t.Linef("%s", report.Head)
	}
}

func auditExport(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print records as signed JSON Lines or CSV",
		Long: `Print the records that match every filter, oldest first, and then a line with
their signature, which "keywell audit check" verifies.`,
		Example: `  keywell audit export --since 720h > audit.jsonl
  keywell audit export --tenant acme -o csv > acme.csv`,
		Args: command.Takes(),
	}
	query := auditFilterFlags(cmd)
	command.OutputFlag(cmd, api.AuditJSONLines, api.AuditCSV)
	return cli.Remote(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		return c.ExportAudit(ctx, *query, cli.Output, cli.Stdout)
	})
}

func auditKey(cli *command.CLI) *cobra.Command {
	return cli.Remote(&cobra.Command{
		Use:     "key",
		Short:   "Print the public key that verifies exports",
		Example: "  keywell audit key > audit.pub",
		Args:    command.Takes(),
	}, func(ctx context.Context, c *client.Client, _ []string) error {
		key, err := c.AuditKey(ctx)
		if err != nil {
			return err
		}
		return cli.Printf(key, "%s", base64.StdEncoding.EncodeToString(key.PublicKey))
	})
}

func auditCheck(cli *command.CLI) *cobra.Command {
	cmd := &cobra.Command{
		Use:     "check FILE --key FILE",
		Short:   "Check that an export is whole and unchanged, without a server",
		Example: "  keywell audit check audit.jsonl --key audit.pub",
		Args:    command.Takes("FILE"),
	}
	keyFile := cmd.Flags().String("key", "", "the `FILE` that \"keywell audit key\" printed")
	command.Required(cmd, "key")
	command.OutputFlag(cmd, command.OutputTable, command.OutputJSON)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		text, err := readLastWord(*keyFile)
		if err != nil {
			return err
		}
		key, err := base64.StdEncoding.DecodeString(text)
		if err != nil || len(key) != ed25519.PublicKeySize {
			return command.Usagef("%s does not hold what `keywell audit key` prints", *keyFile)
		}
		var export io.Reader = cli.Stdin
		if args[0] != "-" {
			file, err := os.Open(args[0])
			if err != nil {
				return err
			}
			defer file.Close()
			export = file
		}
		m, err := audit.CheckExport(export, key)
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return cli.Print(m, func(t *command.Table) {
			t.Linef("Whole and unchanged: %s, signed at %s.", command.Count(int(m.Records), "record"), command.CellText(m.CreatedAt))
			t.Row("ACTOR", "ACTION", "TENANT", "RESOURCE", "SINCE", "UNTIL")
			t.Row(m.Actor, m.Action, m.Tenant, m.Resource, m.Since, m.Until)
		})
	}
	return cmd
}

func auditArchive(cli *command.CLI) *cobra.Command {
	return &cobra.Command{
		Use:   "archive DIR|URL",
		Short: "Print the records of an archive as JSON Lines, without a server",
		Long: `Print every record of an archive, node by node. This needs no key, and so does
not check them: "keywell audit verify --archive" does.`,
		Example: "  keywell audit archive s3://keywell-audit",
		Args:    command.Takes("DIR|URL"),
		RunE: func(cmd *cobra.Command, args []string) error {
			out := bufio.NewWriter(cli.Stdout)
			err := audit.ReadArchive(cmd.Context(), args[0], func(record api.AuditRecord) error {
				line, err := command.EncodeJSON(record, "")
				if err == nil {
					_, err = fmt.Fprintln(out, line)
				}
				return err
			})
			return errors.Join(err, out.Flush())
		},
	}
}
