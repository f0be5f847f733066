package audit_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const day = 24 * time.Hour

func TestEachTenantsRecordsLastForItsOwnPeriod(t *testing.T) {
	var clock Clock
	s := Start(t, func(s *server.Settings) { s.Now = clock.Now })
	for tenant, keep := range map[string]string{"brief": "48h", "long": "30000h"} {
		s.Tenant(tenant, "")
		if reply := s.AsAdmin("PATCH /v1/tenants/"+tenant, `{"auditRetention":"`+keep+`"}`); reply.Status != 200 {
			t.Fatal(reply.Body)
		}
	}
	tenants := []string{"brief", "default", "long"}
	for _, tenant := range tenants {
		Must(s.Client(s.Settings.AdminToken, tenant).PutSecret(t.Context(), api.PutSecret{Path: "db", Values: api.Values(`{"v":1}`)}))
	}
	for range 20 { // these share blocks
		for _, tenant := range tenants {
			Must(s.Client(s.Settings.AdminToken, tenant).GetSecret(t.Context(), api.SecretVersion{Path: "db"}))
		}
	}
	head := wantDamage(t, s, api.VerifyAudit{}).Head
	ended := clock.Now()
	reads := s.Audit(api.AuditQuery{Resource: "db"})

	for i, wait := range []time.Duration{3 * day, 730 * day, 600 * day} {
		clock.Skip(wait)
		Eventually(t, "old records are gone", func() bool { return len(s.Audit(api.AuditQuery{Tenant: tenants[i], Until: ended})) == 0 })
		reads = slices.DeleteFunc(reads, func(r api.AuditRecord) bool { return r.Tenant == tenants[i] })
		if left := s.Audit(api.AuditQuery{Resource: "db", Until: ended}); !slices.Equal(left, reads) {
			t.Errorf("after those of %s, %d records are left, not %d", tenants[i], len(left), len(reads))
		}
		wantDamage(t, s, api.VerifyAudit{Head: head})
	}
	db := databaseOf(t, s)
	Eventually(t, "the empty blocks take one row", func() bool {
		return db.number(fmt.Sprint(`SELECT count(*) FROM audit_blocks WHERE first_at < `, ended.UnixMicro())) == 1
	})
	db.run(`DELETE FROM audit_blocks WHERE sequence = (SELECT min(sequence) FROM audit_blocks)`)
	wantDamage(t, s, api.VerifyAudit{}, "removed 1")
}

func TestRetentionDoesNotCoverUpARemoval(t *testing.T) {
	var clock Clock
	s := withBlocks(Start(t, func(s *server.Settings) { s.Now, s.Audit.Retention = clock.Now, day }), 6)
	databaseOf(t, s).run(`DELETE FROM audit_blocks WHERE sequence = 3`)
	clock.Skip(2 * day)
	Eventually(t, "retention has run", func() bool { return len(s.Audit(api.AuditQuery{Action: "audit.prune"})) > 0 })
	wantDamage(t, s, api.VerifyAudit{}, "removed 3")
}

func TestSettingsThatCannotWorkAreRefused(t *testing.T) {
	s := Start(t)
	s.Stop()
	for want, spoil := range map[string]func(*server.Settings){
		"audit.retention must be": func(s *server.Settings) { s.Audit.Retention = time.Hour },
		"unknown scheme":          func(s *server.Settings) { s.Audit.Archive.To = "tape://a" },
	} {
		settings := s.Settings
		spoil(&settings)
		if _, err := server.Start(t.Context(), settings); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
