package storedformat_test

import (
	"archive/zip"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/keywell-project/keywell/internal/server"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// firstFormat is the oldest schema version that a server has served from.
const firstFormat = 2

// The files of a fixture. Only that of PostgreSQL has a dump.
const (
	dataDir    = "data"
	dumpFile   = "dump.sql"
	backupFile = "keywell.backup"
	recordFile = "record.json"
)

// record is what the server that wrote a fixture said about its data. Its
// answers are kept as text, so that no type of today's code decides what counts.
type record struct {
	RootKey string
	// Tokens has the text of each by its name.
	Tokens  map[string]string
	Answers []answer
	Events  []json.RawMessage
	Audit   []json.RawMessage
	// AuditHead is signed, and names the last block of the audit log.
	AuditHead string
}

// answer is a request by one of the tokens, and its reply.
type answer struct {
	Token, Route, Body string
	Status             int
	Reply              json.RawMessage
}

func fixtureFile(format int, database string) string {
	return filepath.Join("testdata", fmt.Sprintf("%d-%s.zip", format, database))
}

// unpack returns a folder with a fixture's files, and its record.
func unpack(t *testing.T, file string) (dir string, r record) {
	t.Helper()
	archive, err := zip.OpenReader(file)
	if err != nil {
		t.Fatalf("%v: `make fixtures` writes those of the current format", err)
	}
	defer archive.Close()
	dir = t.TempDir()
	WantCode(t, os.CopyFS(dir, archive), "")
	WantCode(t, json.Unmarshal(Must(os.ReadFile(filepath.Join(dir, recordFile))), &r), "")
	return dir, r
}

// epoch is when every fixture is written, by its server's clock. That is longer
// ago than anything is kept, so a test that used the real time would fail today.
var epoch = time.Date(2020, time.January, 1, 0, 0, 0, 0, time.UTC)

// at gives a node a clock that runs on from a time.
func at(start time.Time) func(*server.Settings) {
	clock := new(Clock)
	clock.Skip(time.Until(start))
	return func(s *server.Settings) { s.Now = clock.Now }
}

// parse keeps every digit of a number.
func parse(t *testing.T, text string) (value any) {
	t.Helper()
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	WantCode(t, decoder.Decode(&value), "")
	return value
}

func encodeEach[T any](values []T) (texts []json.RawMessage) {
	for _, value := range values {
		texts = append(texts, Must(json.Marshal(value)))
	}
	return texts
}
