//go:build integration

package storedformat_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

type postgres struct{ server *daemontest.PostgresServer }

func (postgres) name() string    { return "postgres" }
func (p postgres) empty() string { return p.server.NewDatabase() }

func (p postgres) dump(url string) map[string][]byte {
	return map[string][]byte{dumpFile: p.server.Dump(url)}
}

func (p postgres) load(dir string) string {
	return p.server.Load(Must(os.ReadFile(filepath.Join(dir, dumpFile))))
}

func TestEveryStoredFormatOpensWholeOnPostgreSQL(t *testing.T) {
	openEveryFormat(t, postgres{daemontest.Postgres(t)})
}

func TestAFixtureThatIsWrittenNowOpensWholeOnPostgreSQL(t *testing.T) {
	writeAndOpen(t, postgres{daemontest.Postgres(t)})
}
