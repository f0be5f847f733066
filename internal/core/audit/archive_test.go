package audit_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/audit"
	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func archiveIn(dir string) func(*server.Settings) {
	return func(s *server.Settings) {
		s.Audit.Archive = audit.ArchiveOptions{To: dir, Every: 10 * time.Millisecond}
	}
}

// archivedPuts waits until the archive has n writes, and returns them.
func archivedPuts(t *testing.T, dir string, n int) (puts []api.AuditRecord) {
	t.Helper()
	Eventually(t, "the archive has the writes", func() bool {
		puts = nil
		return audit.ReadArchive(t.Context(), dir, func(r api.AuditRecord) error {
			if r.Action == "secret.put" {
				puts = append(puts, r)
			}
			return nil
		}) == nil && len(puts) >= n
	})
	return puts
}

func TestTheArchiveCatchesUpAfterItWasDead(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "archive")
	WantCode(t, os.WriteFile(dir, nil, 0o600), "")
	s := withBlocks(Start(t, archiveIn(dir)), 3)
	Must(s.Admin.GetSecret(t.Context(), api.SecretVersion{Path: "db0"}))
	WantCode(t, Refusal(s.Admin.VerifyAudit(t.Context(), api.VerifyAudit{Archive: true})), api.CodeUnavailable, "archive")
	WantCode(t, os.Remove(dir), "")
	archivedPuts(t, dir, 3)
	s.Restart()
	if got := archivedPuts(t, dir, len(withBlocks(s, 70).Audit(api.AuditQuery{Action: "secret.put"}))); !slices.Equal(got,
		s.Audit(api.AuditQuery{Action: "secret.put"})) {
		t.Errorf("the archive has %d writes, or other ones", len(got))
	}
	wantDamage(t, s, api.VerifyAudit{Archive: true})

	first := Must(filepath.Glob(filepath.Join(dir, "*.json")))[0]
	WantCode(t, os.WriteFile(first, []byte("{}"), 0o600), "")
	if damage := Must(s.Admin.VerifyAudit(t.Context(), api.VerifyAudit{Archive: true})).Damage; len(damage) != 1 ||
		damage[0].Kind != api.AuditAltered {
		t.Errorf("an edited archive gave %+v", damage)
	}
}

func TestTheArchiveKeepsWhatTheDatabaseLost(t *testing.T) {
	dir := t.TempDir()
	s := withBlocks(Start(t, archiveIn(dir)), 2)
	db := databaseOf(t, s)
	db.run(saveTables)
	archivedPuts(t, dir, 2)
	withBlocks(s, 1)
	archivedPuts(t, dir, 3)
	s.Stop()
	db.run(putBack)
	s.Restart()
	withBlocks(s, 4)
	if got := archivedPuts(t, dir, 7); len(got) != 7 {
		t.Errorf("the archive has %d writes", len(got))
	}
	wantDamage(t, s, api.VerifyAudit{Archive: true}, fmt.Sprint("takenBack ", db.number(`SELECT sequence FROM old_chains`)+1))
}
