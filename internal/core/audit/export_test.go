package audit_test

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/internal/core/audit"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestACutOrEditedExportIsDetected(t *testing.T) {
	s := withBlocks(Start(t), 2)
	key := Must(s.Admin.AuditKey(t.Context())).PublicKey
	for _, format := range []string{api.AuditJSONLines, api.AuditCSV} {
		var export bytes.Buffer
		WantCode(t, s.Admin.ExportAudit(t.Context(), api.AuditQuery{Action: "secret.put"}, format, &export), "")
		whole := export.Bytes()
		if m, err := audit.CheckExport(bytes.NewReader(whole), key); err != nil || m.Records != 2 || m.Action != "secret.put" {
			t.Fatalf("%s: %+v, %v", format, m, err)
		}
		for i := range whole {
			edited := slices.Clone(whole)
			edited[i] ^= 0x80
			for _, spoiled := range [][]byte{whole[:i], whole[i+1:], edited, append(slices.Clone(whole), whole[:i+1]...)} {
				if _, err := audit.CheckExport(bytes.NewReader(spoiled), key); err == nil {
					t.Fatalf("this passed: %s", spoiled)
				}
			}
		}
		if _, err := audit.CheckExport(bytes.NewReader(whole), make([]byte, 32)); err == nil {
			t.Error("another key passed")
		}
	}
}

func TestATenantsAuditorExportsItsOwnRecordsWithoutFormulas(t *testing.T) {
	s := withBlocks(Start(t), 1)
	s.Tenant("acme", "")
	const reason = "=HYPERLINK(\"x\"),\nsignature,y"
	Must(s.Admin.MergeBundle(t.Context(), "tenant=acme", api.WriteBundle{Items: []api.Item{{Key: "k", Value: []byte("1")}}, Reason: reason},
		client.WriteOptions{}))
	auditor := s.Client(s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleAuditor, Tenant: "acme"}}).Text, "")
	var export bytes.Buffer
	WantCode(t, auditor.ExportAudit(t.Context(), api.AuditQuery{}, api.AuditCSV, &export), "")
	rows := Must(csv.NewReader(&export).ReadAll())
	cell := func(row []string, column string) string { return row[slices.Index(rows[0], column)] }
	var reasons []string
	for _, row := range rows[1 : len(rows)-1] {
		if cell(row, "tenant") != "acme" {
			t.Errorf("another tenant's record: %q", row)
		}
		if cell(row, "after") != "" {
			reasons = append(reasons, cell(row, "reason"))
		}
	}
	if !slices.Equal(reasons, []string{"'" + reason}) {
		t.Errorf("the writes' reasons are %q", reasons)
	}
	WantCode(t, Refusal(auditor.VerifyAudit(t.Context(), api.VerifyAudit{})), api.CodeDenied)
}

func TestForgedRecordsAreNotSigned(t *testing.T) {
	s := withBlocks(Start(t), 4)
	databaseOf(t, s).run(`UPDATE audit_blocks SET records = (SELECT records FROM audit_blocks WHERE sequence = 2) WHERE sequence = 3`)
	if err := s.Admin.ExportAudit(t.Context(), api.AuditQuery{}, api.AuditJSONLines, io.Discard); err == nil ||
		!strings.Contains(err.Error(), "damaged") {
		t.Errorf("got %v", err)
	}
}

func TestALargeExportHasEveryRecordOrFailsAloud(t *testing.T) {
	s := Start(t)
	var set api.ChangeSet
	for i := range 1000 {
		set.Secrets = append(set.Secrets, api.PutSecret{Path: fmt.Sprint("db", i), Values: api.Values(`{"v":1}`)})
	}
	for range 10 {
		Must(s.Admin.Apply(t.Context(), set))
	}
	var export bytes.Buffer
	puts := api.AuditQuery{Action: "secret.put"}
	WantCode(t, s.Admin.ExportAudit(t.Context(), puts, api.AuditJSONLines, &export), "")
	if distinct := len(slices.Compact(slices.Sorted(strings.Lines(export.String())))); distinct != 10_001 {
		t.Errorf("got %d distinct lines", distinct)
	}
	databaseOf(t, s).run(`UPDATE audit_blocks SET receipt = hash WHERE sequence = 20`)
	if err := s.Admin.ExportAudit(t.Context(), puts, api.AuditJSONLines, io.Discard); err == nil ||
		!strings.Contains(err.Error(), "did not arrive whole") {
		t.Errorf("got %v", err)
	}
}
