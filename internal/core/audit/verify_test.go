package audit_test

import (
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib"

	"github.com/keywell-project/keywell/api"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

// database is what someone has who can write the database but lacks the root key.
type database struct {
	*sql.DB
	t *testing.T
}

func databaseOf(t *testing.T, s *Server) database {
	driver, name := "pgx", s.Settings.Database
	if name == "" {
		driver, name = "sqlite", filepath.Join(s.Settings.DataDir, "keywell.db")+"?_pragma=busy_timeout(10000)"
	}
	db := Must(sql.Open(driver, name))
	t.Cleanup(func() { WantCode(t, db.Close(), "") })
	return database{db, t}
}

func (db database) run(statements string) {
	db.t.Helper()
	for statement := range strings.SplitSeq(statements, ";") {
		if _, err := db.ExecContext(db.t.Context(), statement); err != nil {
			db.t.Fatal(statement, err)
		}
	}
}

func (db database) number(query string) (n int64) {
	db.t.Helper()
	WantCode(db.t, db.QueryRowContext(db.t.Context(), query).Scan(&n), "")
	return n
}

const (
	saveTables = `CREATE TABLE old_blocks AS SELECT * FROM audit_blocks; CREATE TABLE old_chains AS SELECT * FROM audit_chains`
	putBack    = `DELETE FROM audit_blocks; INSERT INTO audit_blocks SELECT * FROM old_blocks;
		DELETE FROM audit_chains; INSERT INTO audit_chains SELECT * FROM old_chains`
)

// withBlocks gives a node's chain a block for each of n writes.
func withBlocks(s *Server, n int) *Server {
	for i := range n {
		s.Put(fmt.Sprint("db", i), `{"v":1}`)
	}
	return s
}

func wantDamage(t *testing.T, s *Server, req api.VerifyAudit, want ...string) api.AuditReport {
	t.Helper()
	report := Must(s.Admin.VerifyAudit(t.Context(), req))
	var got []string
	for _, d := range report.Damage {
		got = append(got, fmt.Sprint(d.Kind, " ", d.Sequence))
	}
	if !slices.Equal(got, want) {
		t.Errorf("got the damage %+v, want %q", report.Damage, want)
	}
	return report
}

func TestVerifyNamesTheFirstBlockThatWasTamperedWith(t *testing.T) {
	const copyOf2 = `UPDATE audit_blocks SET %[1]s = (SELECT %[1]s FROM audit_blocks WHERE sequence = 2) WHERE sequence = 3`
	for name, c := range map[string]struct{ sql, want string }{
		"records":    {fmt.Sprintf(copyOf2, "records"), "altered 3"},
		"bloom":      {fmt.Sprintf(copyOf2, "bloom"), "altered 3"},
		"hash":       {fmt.Sprintf(copyOf2, "hash"), "altered 3"},
		"first time": {fmt.Sprintf(copyOf2, "first_at"), "altered 3"},
		"last time":  {fmt.Sprintf(copyOf2, "last_at"), "altered 3"},
		"removed":    {`DELETE FROM audit_blocks WHERE sequence IN (3, 4)`, "removed 3"},
		"start":      {`DELETE FROM audit_blocks WHERE sequence < 3`, "removed 1"},
		"false retention": {
			`UPDATE audit_blocks SET receipt = hash, records = receipt, bloom = receipt WHERE sequence = 3`, "altered 3",
		},
		"reordered": {
			`UPDATE audit_blocks SET sequence = -sequence WHERE sequence IN (3, 4);
			UPDATE audit_blocks SET sequence = 7 + sequence WHERE sequence < 0`,
			"altered 3",
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := withBlocks(Start(t), 6)
			wantDamage(t, s, api.VerifyAudit{})
			databaseOf(t, s).run(c.sql)
			if report := wantDamage(t, s, api.VerifyAudit{}, c.want); len(report.Damage) > 0 &&
				(report.Damage[0].LastAt.IsZero() || report.Damage[0].Node != report.Chains[0].Node) {
				t.Errorf("the damage has no time or node: %+v", report.Damage)
			}
		})
	}
}

func TestACutChainStaysBrokenWhenItsNodeGoesOn(t *testing.T) {
	s := withBlocks(Start(t), 6)
	databaseOf(t, s).run(`DELETE FROM audit_blocks WHERE sequence > 3;
		UPDATE audit_chains SET sequence = 3, seal = (SELECT hash FROM audit_blocks WHERE sequence = 3)`)
	wantDamage(t, s, api.VerifyAudit{}, "removed 4")
	wantDamage(t, withBlocks(s, 2), api.VerifyAudit{}, "altered 4")
}

func TestARemovedChainIsMissed(t *testing.T) {
	s := withBlocks(Start(t), 2)
	gone := wantDamage(t, s, api.VerifyAudit{})
	s.Stop()
	for _, name := range []string{"node", "audit.state"} {
		WantCode(t, os.Remove(filepath.Join(s.Settings.DataDir, name)), "")
	}
	s.Restart() // under a new name
	wantDamage(t, withBlocks(s, 2), api.VerifyAudit{Head: gone.Head})

	db, node := databaseOf(t, s), gone.Chains[0].Node
	db.run(fmt.Sprintf(`DELETE FROM audit_blocks WHERE node = '%s'; DELETE FROM audit_chains WHERE node = '%[1]s'`, node))
	wantDamage(t, s, api.VerifyAudit{}, "removed 1")
	db.run(fmt.Sprintf(`UPDATE audit_roster SET nodes = replace(nodes, '%s', '')`, node))
	wantDamage(t, s, api.VerifyAudit{}, "altered 0")
	db.run(`DELETE FROM audit_roster`)
	wantDamage(t, s, api.VerifyAudit{Head: gone.Head}, "altered 0", fmt.Sprint("takenBack ", gone.Chains[0].Sequence))
}

func TestAnEarlierHeadCatchesALogThatWasPutBack(t *testing.T) {
	s := withBlocks(Start(t), 2)
	db := databaseOf(t, s)
	db.run(saveTables)
	withBlocks(s, 3).Audit(api.AuditQuery{})
	before := wantDamage(t, s, api.VerifyAudit{})
	wantDamage(t, s, api.VerifyAudit{Head: before.Head})
	s.Stop()
	db.run(putBack)
	s.Restart()

	report := wantDamage(t, withBlocks(s, 9), api.VerifyAudit{Head: before.Head}, fmt.Sprint("takenBack ", before.Chains[0].Sequence))
	if len(report.Notes) != 1 || report.Notes[0].Action != "audit.rewound" {
		t.Errorf("the node did not notice: %+v", report.Notes)
	}
	foreign := wantDamage(t, Start(t), api.VerifyAudit{}).Head
	WantCode(t, Refusal(s.Admin.VerifyAudit(t.Context(), api.VerifyAudit{Head: foreign})), api.CodeInvalid, "not signed by this cluster")
}
