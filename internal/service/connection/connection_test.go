package connection_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"pgregory.net/rapid"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/client"
	"github.com/keywell-project/keywell/client/postgres"
	"github.com/keywell-project/keywell/internal/testkit/daemontest"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

const awkward = `p@ss/w%rd it's "x"+:#?`

func store(s *Server, name, value string, hosts ...string) {
	Must(s.Admin.PutSecret(context.Background(), api.PutSecret{
		Path: name, Values: Must(api.NewValues(map[string]any{"value": value})), AllowedHosts: hosts,
	}))
}

func connect(t *testing.T, s *Server, name, source string) {
	t.Helper()
	if reply := s.AsAdmin("POST /connections", fmt.Sprintf(`{"name":%q,"source":%s}`, name, source)); reply.Status != http.StatusCreated {
		t.Fatal(reply.Body)
	}
}

const secretRef = `"credential":{"type":"secret_ref","name":"Prod-PG"}`

// orders starts a PostgreSQL whose role app needs a password, and registers it.
func orders(t *testing.T, s *Server) (setPassword func(string)) {
	db := daemontest.Postgres(t)
	db.Exec(
		`CREATE ROLE app LOGIN; CREATE TABLE orders (id int); CREATE TABLE hidden (id int); CREATE VIEW open AS SELECT 1; GRANT SELECT ON orders, open TO app`)
	db.NeedPasswords()
	_, port, _ := net.SplitHostPort(db.Addr)
	connect(t, s, "orders", `{"type":"postgres","host":"127.0.0.1","port":`+port+`,"user":"app","database":"postgres",`+secretRef+`}`)
	return func(password string) {
		db.Exec(`ALTER ROLE app PASSWORD '` + strings.ReplaceAll(password, "'", "''") + `'`)
	}
}

func TestDiscoverFollowsAPasswordThatIsChangedAndStored(t *testing.T) {
	s, ctx := Start(t, AllowLoopback), t.Context()
	setPassword := orders(t, s)
	const tables = `{"tables":[{"schema":"public","name":"open","type":"VIEW"},{"schema":"public","name":"orders","type":"BASE TABLE"}]}`
	WantCode(t, Refusal(s.Admin.Discover(ctx, "orders")), api.CodeNotFound, "prod-pg")
	setPassword("first")
	store(s, "prod-pg", "first")
	WantJSON(t, Must(s.Admin.Discover(ctx, "orders")), tables)

	before := Must(s.Admin.ListConnections(ctx, client.Page{}))
	setPassword(awkward)
	WantCode(t, Refusal(s.Admin.Discover(ctx, "orders")), api.CodeUpstream, "password authentication failed")
	WantJSON(t, s.AsAdmin("PUT /secrets/prod-pg", `{"value":`+strconv.Quote(awkward)+`}`).Status, `200`)
	WantJSON(t, Must(s.Admin.Discover(ctx, "orders")), tables)
	WantJSON(t, Must(s.Admin.ListConnections(ctx, client.Page{})), string(Must(json.Marshal(before))))
	WantCode(t, Must(pgx.Connect(ctx, string(Must(s.Admin.ConnectionDSN(ctx, "orders")).DSN))).Close(ctx), "")

	user := s.Client(s.Token(api.CreateToken{
		Policy: api.Policy{Role: api.RoleReader, Paths: []string{"*"}, Permissions: []api.Permission{api.PermUse}},
	}).Text, "")
	WantCode(t, Refusal(user.ConnectionDSN(ctx, "orders")), api.CodeDenied, "read")
	WantCode(t, Refusal(user.Discover(ctx, "orders")), api.CodeDenied, "allowedHosts")
	// Nor can a writer of connections have a reader send it to a host of the writer's choice.
	writer := s.Client(s.Token(api.CreateToken{
		Policy: api.Policy{Role: api.RoleEditor, Paths: []string{"*"}, Permissions: []api.Permission{api.PermUse}},
	}).Text, "")
	Must(writer.CreateConnection(ctx, api.CreateConnection{Name: "bait", Source: before.Connections[0].Source}))
	WantCode(t, Refusal(s.Admin.Discover(ctx, "bait")), api.CodeDenied, "allowedHosts")
	store(s, "prod-pg", awkward, "127.0.0.1")
	WantJSON(t, Must(user.Discover(ctx, "orders")), tables)
}

func TestDiscoverSendsNoPasswordOfTheServersOwn(t *testing.T) {
	s := Start(t, AllowLoopback)
	orders(t, s)("own")
	file := filepath.Join(t.TempDir(), "pgpass")
	WantCode(t, os.WriteFile(file, []byte("*:*:*:*:own\n"), 0o600), "")
	t.Setenv("PGPASSWORD", "own")
	t.Setenv("PGPASSFILE", file)
	source := Must(s.Admin.ListConnections(t.Context(), client.Page{})).Connections[0].Source
	source.Credential = api.SourceCredential{}
	Must(s.Admin.CreateConnection(t.Context(), api.CreateConnection{Name: "bare", Source: source}))
	WantCode(t, Refusal(s.Admin.Discover(t.Context(), "bare")), api.CodeUpstream, "password authentication failed")
}

func TestEachNewConnectionOfAPoolGetsTheCurrentPassword(t *testing.T) {
	s, ctx := Start(t), t.Context()
	setPassword := orders(t, s)
	store(s, "prod-pg", "unused")
	config := Must(pgxpool.ParseConfig(string(Must(s.Admin.ConnectionDSN(ctx, "orders")).DSN)))
	config.BeforeConnect = postgres.BeforeConnect(s.Admin, "prod-pg")
	pool := Must(pgxpool.NewWithConfig(ctx, config))
	defer pool.Close()
	ping := func() error {
		pool.Reset()
		return pool.Ping(ctx)
	}
	for _, password := range []string{"first", awkward} {
		setPassword(password)
		store(s, "prod-pg", password)
		WantCode(t, ping(), "")
	}
	s.Stop()
	WantCode(t, ping(), "")
	s.Restart()
	Must(s.Admin.DeleteSecret(ctx, api.SecretVersion{Path: "prod-pg"}))
	WantCode(t, ping(), api.CodeDeleted)
}

func TestEachSourceHasItsOwnConnectionString(t *testing.T) {
	s := Start(t)
	store(s, "prod-pg", "a b/c@d")
	for i, c := range [][2]string{
		{
			`{"type":"postgres","host":"::1","user":"a@b","database":"my db","sslmode":"require",` + secretRef + `}`,
			"postgresql://a%40b:a%20b%2Fc%40d@[::1]:5432/my%20db?sslmode=require",
		},
		{`{"type":"postgres","host":"DB.example","port":6432,"user":"u","database":"d"}`, "postgresql://u@db.example:6432/d"},
		{
			`{"type":"snowflake","account":"org-acct","user":"u","warehouse":"w","database":"d","role":"r&x",` + secretRef + `}`,
			"snowflake://u:a%20b%2Fc%40d@org-acct/d?warehouse=w&role=r%26x",
		},
		{`{"type":"motherduck","database":"my_db",` + secretRef + `}`, "md:my_db?motherduck_token=a%20b%2Fc%40d"},
		{`{"type":"duckdb","path":"/data/a b.duckdb"}`, "/data/a b.duckdb"},
	} {
		name := fmt.Sprint("c", i)
		connect(t, s, name, c[0])
		WantJSON(t, Must(s.Admin.ConnectionDSN(t.Context(), name)).DSN, strconv.Quote(c[1]))
		if i >= 2 {
			WantCode(t, Refusal(s.Admin.Discover(t.Context(), name)), api.CodeInvalid, "only dsn is offered")
		}
	}
	rapid.Check(t, func(rt *rapid.T) {
		password := rapid.StringOfN(rapid.RuneFrom([]rune(awkward+"&=\\é\n")), 1, 20, -1).Draw(rt, "password")
		store(s, "prod-pg", password)
		if got := Must(pgx.ParseConfig(string(Must(s.Admin.ConnectionDSN(t.Context(), "c0")).DSN))); got.Password != password ||
			got.User != "a@b" || got.Database != "my db" {
			rt.Fatalf("pgx reads %q, %q and %q", got.Password, got.User, got.Database)
		}
	})
}

func TestAConnectionThatMakesNoSenseIsRefusedByField(t *testing.T) {
	s := Start(t)
	for source, field := range map[string]string{
		`{"type":"oracle"}`:                                                              "source.type",
		`{"type":"postgres","user":"u","database":"d"}`:                                  "source.host",
		`{"type":"postgres","host":"/var/run","user":"u","database":"d"}`:                "source.host",
		`{"type":"postgres","host":"a,b","user":"u","database":"d"}`:                     "source.host",
		`{"type":"postgres","host":"a","port":70000,"user":"u","database":"d"}`:          "port",
		`{"type":"postgres","host":"a","user":"u","database":"d","password":"p"}`:        "source.password",
		`{"type":"snowflake","account":"a/b","user":"u","warehouse":"w","database":"d"}`: "source.account",
		`{"type":"duckdb","path":"a","host":"h"}`:                                        "source.host",
		`{"type":"duckdb","path":"a",` + secretRef + `}`:                                 "no credential",
		`{"type":"motherduck","database":"d","credential":{"type":"secret_ref"}}`:        "credential.name",
		`{"type":"motherduck","database":"d","credential":{"name":"a"}}`:                 "source.credential",
	} {
		if reply := s.AsAdmin("POST /connections", `{"name":"c","source":`+source+`}`); reply.Status/100 != 4 ||
			!strings.Contains(reply.Error.Message, field) {
			t.Errorf("%s: got %d %s", source, reply.Status, reply.Body)
		}
	}
	WantJSON(t, s.AsAdmin("GET /connections", "").Body, `"{\"connections\":[]}"`)
}

func TestAConnectionIsItsTenantsAndCountsAsAUseOfItsSecret(t *testing.T) {
	s, ctx := Start(t), t.Context()
	req := api.CreateConnection{
		Name: "MD", Source: api.Source{
			Type: api.SourceMotherDuck, Database: "d", Credential: api.SourceCredential{Type: api.CredentialSecret, Name: "token"},
		},
	}
	narrow := s.Client(s.Token(api.CreateToken{Policy: api.Policy{Role: api.RoleEditor, Paths: []string{"other"}}}).Text, "")
	WantCode(t, Refusal(narrow.CreateConnection(ctx, req)), api.CodeDenied, "use")
	Must(s.Admin.CreateConnection(ctx, req))
	WantCode(t, Refusal(s.Admin.CreateConnection(ctx, req)), api.CodeConflict)
	WantCode(t, narrow.DeleteConnection(ctx, "md"), api.CodeDenied)

	s.Tenant("acme", "")
	acme := s.Client(s.Settings.AdminToken, "acme")
	WantCode(t, Refusal(acme.ConnectionDSN(ctx, "md")), api.CodeNotFound, "no connection")
	Must(acme.CreateConnection(ctx, req))
	Must(s.Admin.DeleteTenant(ctx, "acme"))
	s.Tenant("acme", "")
	WantJSON(t, len(Must(acme.ListConnections(ctx, client.Page{})).Connections), `0`)

	s.Restart()
	store(s, "token", "t")
	WantJSON(t, Must(s.Admin.SecretUsage(ctx, "token")).Connections, `["md"]`)
	WantCode(t, Refusal(s.Admin.MoveSecret(ctx, api.MoveSecret{Path: "token", To: "moved"})), api.CodeConflict, "connection md")
	WantCode(t, Refusal(s.Admin.DestroySecret(ctx, api.DestroySecret{Path: "token"})), api.CodeConflict, "connection md")
	WantJSON(t, s.AsAdmin("DELETE /secrets/token", "").Status, `204`)
	WantCode(t, s.Admin.DeleteConnection(ctx, "md"), "")
	WantCode(t, s.Admin.DeleteConnection(ctx, "md"), api.CodeNotFound)
}
