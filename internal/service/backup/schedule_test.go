package backup_test

import (
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
	"gocloud.dev/blob"
	_ "gocloud.dev/blob/fileblob" // to look at a directory as at a bucket

	"github.com/keywell-project/keywell/internal/server"
	"github.com/keywell-project/keywell/internal/service/backup"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// fakeS3 returns the URL of a bucket in a stand-in for S3 on loopback.
func fakeS3(t *testing.T) string {
	backend := s3mem.New()
	WantCode(t, backend.CreateBucket("backups"), "")
	s3 := httptest.NewServer(gofakes3.New(backend).Server())
	t.Cleanup(s3.Close)
	for name, value := range map[string]string{
		"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_EC2_METADATA_DISABLED": "true",
		"AWS_PROFILE": "", "AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull,
	} {
		t.Setenv(name, value)
	}
	return "s3://backups?region=us-east-1&use_path_style=true&prefix=cluster/&endpoint=" + s3.URL
}

func TestScheduledBackupsKeepTheLastFew(t *testing.T) {
	for name, to := range map[string]string{"directory": "file://" + filepath.ToSlash(t.TempDir()), "bucket": fakeS3(t)} {
		t.Run(name, func(t *testing.T) {
			bucket := Must(blob.OpenBucket(t.Context(), to))
			defer bucket.Close()
			WantCode(t, bucket.WriteAll(t.Context(), "keywell-notes.txt", []byte("not a backup"), nil), "")
			names := func() (all []string) {
				objects, _, err := bucket.ListPage(t.Context(), blob.FirstPageToken, 100, &blob.ListOptions{Prefix: "keywell-"})
				WantCode(t, err, "")
				for _, object := range objects {
					all = append(all, object.Key)
				}
				return all
			}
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
				if m := Must(server.Verify(t.Context(), s.Settings,
					asFile(Must(bucket.ReadAll(t.Context(), name))))); m.Rows("secrets") != int64(2+i) {
					t.Errorf("%s has %d secrets", name, m.Rows("secrets"))
				}
			}
		})
	}
}
