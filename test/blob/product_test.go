package blob_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/audit"
	"github.com/keywell-project/keywell/internal/external/blob"
	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/backup"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestScheduledBackupsKeepTheLastFew(t *testing.T) {
	bucket, _ := fakeS3(t, nil)
	for name, to := range map[string]string{"directory": "file://" + filepath.ToSlash(t.TempDir()), "bucket": bucket} {
		t.Run(name, func(t *testing.T) { testSchedule(t, to) })
	}
}

func testSchedule(t *testing.T, to string) {
	store := Must(blob.Open(t.Context(), to))
	WantCode(t, store.Add(t.Context(), "keywell-notes.txt", "text/plain", []byte("not a backup")), "")
	names := func() []string { return Must(store.List(t.Context(), "keywell-")) }
	var clock Clock
	s := Start(t, func(s *server.Settings) { s.Now, s.Backups = clock.Now, backup.Schedule{To: to, Keep: 2} })
	settled := func() bool { return s.Metric("keywell_backup_timestamp_seconds") > 0 }
	for day := range 3 {
		Eventually(t, "the day's backup is made", settled)
		s.Put(fmt.Sprint(day), `{"v":1}`)
		before := names()
		s.Restart()
		Eventually(t, "the schedule has been looked at", settled)
		if !slices.Equal(names(), before) {
			t.Errorf("a restart made a backup that was not due: %v", names())
		}
		s.Stop()
		clock.Skip(24 * time.Hour)
		s.Restart()
	}
	Eventually(t, "the last backup is made", settled)
	kept := names()
	if len(kept) != 3 || !strings.HasSuffix(kept[2], "notes.txt") {
		t.Fatalf("kept %v", kept)
	}
	for i, name := range kept[:2] {
		content := read(t, store, name)
		m := Must(server.Verify(t.Context(), s.Settings, backup.File{Content: bytes.NewReader(content), Size: int64(len(content))}))
		if m.Rows("secrets") != int64(2+i) {
			t.Errorf("%s has %d secrets", name, m.Rows("secrets"))
		}
	}
}

func TestTheAuditArchiveCanBeInS3(t *testing.T) {
	bucket, _ := fakeS3(t, nil)
	testArchive(t, bucket)
}

func testArchive(t *testing.T, to string) {
	s := Start(t, func(s *server.Settings) { s.Audit.Archive = audit.ArchiveOptions{To: to, Every: 10 * time.Millisecond} })
	s.Put("db", `{"v":1}`)
	Eventually(t, "the archive has the write", func() (found bool) {
		err := audit.ReadArchive(t.Context(), to, func(r api.AuditRecord) error {
			found = found || r.Action == "secret.put"
			return nil
		})
		return err == nil && found
	})
	if damage := Must(s.Admin.VerifyAudit(t.Context(), api.VerifyAudit{Archive: true})).Damage; len(damage) > 0 {
		t.Errorf("the archive has the damage %+v", damage)
	}
}
