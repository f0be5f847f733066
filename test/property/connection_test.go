package property_test

import (
	"testing"

	"github.com/jackc/pgx/v5"
	"pgregory.net/rapid"

	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestPgxReadsAnyPasswordBackFromAConnectionString(t *testing.T) {
	t.Parallel()
	s := Start(t)
	reply := s.AsAdmin("POST /connections", `{"name":"orders","source":{"type":"postgres","host":"::1","user":"a@b","database":"my db",
		"sslmode":"require","credential":{"type":"secret_ref","name":"Prod-PG"}}}`)
	WantJSON(t, reply.Status, `201`)
	rapid.Check(t, func(rt *rapid.T) {
		password := rapid.StringOfN(rapid.RuneFrom([]rune(`p@ss/w%rd it's "x"+:#?`+"&=\\é\n")), 1, 20, -1).Draw(rt, "password")
		s.Put("prod-pg", encoded(map[string]string{"value": password}))
		got := Must(pgx.ParseConfig(string(Must(s.Admin.ConnectionDSN(t.Context(), "orders")).DSN)))
		if got.Password != password || got.User != "a@b" || got.Database != "my db" {
			rt.Fatalf("pgx reads %q, %q and %q", got.Password, got.User, got.Database)
		}
	})
}
