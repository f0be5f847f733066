package storedformat_test

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

var write = flag.Bool("write", false, "replace the fixtures of the current format")

// writeFixture has the current code fill a database, and packs what it leaves.
func writeFixture(t *testing.T, database, file string) {
	var pg *daemontest.PostgresServer
	url := ""
	if database == postgres {
		pg = daemontest.Postgres(t)
		url = pg.NewDatabase()
	}
	s := Start(t, On(url), at(epoch))
	s.Stop()
	holdRollouts(t, s.Settings)
	s.Restart()
	r := record{RootKey: s.Settings.RootKey, Tokens: fill(t, s)}

	// The first version of the brief secret expires.
	s.Stop()
	at(epoch.Add(2 * time.Hour))(&s.Settings)
	s.Restart()
	s.AwaitTimers()

	for _, q := range questions() {
		reply := send(t, s, r.Tokens[q.token], q.route, q.body, q.status, q.text)
		r.Answers = append(r.Answers, answer{q.token, q.route, q.body, q.status, Must(json.Marshal(lasting(parse(t, reply.Body))))})
	}
	r.Events = encodeEach(Must(s.Events(s.Admin, api.EventQuery{After: "0"})))
	r.Audit = encodeEach(s.Audit(api.AuditQuery{}))
	r.AuditHead = Must(s.Admin.VerifyAudit(t.Context(), api.VerifyAudit{})).Head
	var backup bytes.Buffer
	WantCode(t, s.Admin.Backup(t.Context(), &backup), "")
	s.Stop()

	dir := t.TempDir()
	WantCode(t, os.CopyFS(filepath.Join(dir, dataDir), os.DirFS(s.Settings.DataDir)), "")
	files := map[string][]byte{recordFile: Must(json.MarshalIndent(r, "", " ")), backupFile: backup.Bytes()}
	if pg != nil {
		files[dumpFile] = pg.Dump(url)
	}
	for name, content := range files {
		WantCode(t, os.WriteFile(filepath.Join(dir, name), content, 0o600), "")
	}
	var packed bytes.Buffer
	archive := zip.NewWriter(&packed)
	WantCode(t, archive.AddFS(os.DirFS(dir)), "")
	WantCode(t, archive.Close(), "")
	WantCode(t, os.WriteFile(file, packed.Bytes(), 0o644), "")
}

// lasting removes the parts of a reply that are not the stored data: the wording
// of an error, and what reading or a consumer's presence changes.
func lasting(reply any) any {
	switch value := reply.(type) {
	case []any:
		for _, element := range value {
			lasting(element)
		}
	case map[string]any:
		for _, name := range []string{"traceId", "message", "lastReadAt", "progress", "waiting"} {
			delete(value, name)
		}
		for _, member := range value {
			lasting(member)
		}
	}
	return reply
}

// The writer would otherwise run only when a format changes, and rot meanwhile.
func TestAFixtureThatIsWrittenNowOpensWhole(t *testing.T) {
	for _, database := range []string{sqlite, postgres} {
		t.Run(database, func(t *testing.T) {
			file := filepath.Join(t.TempDir(), "fixture.zip")
			writeFixture(t, database, file)
			wantOpens(t, database, file)
			if *write && !t.Failed() {
				WantCode(t, os.WriteFile(fixtureFile(store.SchemaVersion, database), Must(os.ReadFile(file)), 0o644), "")
			}
		})
	}
}
