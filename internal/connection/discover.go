package connection

import (
	"context"
	"crypto/tls"
	"io"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/access"
	"github.com/keywell-project/keywell/internal/fetch"
	"github.com/keywell-project/keywell/internal/secret"
	"github.com/keywell-project/keywell/internal/syntax"
)

const (
	discoverTimeout = 15 * time.Second
	maxTables       = 100_000
	// maxMessage bounds what a server can make this one hold for a row.
	maxMessage = 64 << 10
)

// Discover connects to a PostgreSQL with the current password, and lists its tables.
func (s Service) Discover(ctx context.Context, c *access.Caller, tenant, name string) (api.Discovered, error) {
	return access.Do(c, "connection.discover", name, func(a *access.Action) (discovered api.Discovered, err error) {
		found, err := s.find(ctx, c, a, tenant, name)
		if err != nil {
			return discovered, err
		}
		source := found.Source
		if source.Type != api.SourcePostgres {
			return discovered, api.Errorf(api.CodeInvalid, "discover is for postgres: for %s, only dsn is offered", source.Type)
		}
		host, loan := syntax.Host{Name: source.Host, Port: source.Port}, api.Loan{}
		if path := source.Credential.Name; path != "" {
			if loan, err = s.Secrets.Use(ctx, c, found.Tenant, path, secret.Purpose{To: host, AnyHostIfRead: found.Vouched}); err != nil {
				return discovered, err
			}
		}
		ctx, cancel := context.WithTimeoutCause(ctx, discoverTimeout, api.Errorf(api.CodeUpstream, "%s did not answer within %v", host, discoverTimeout))
		defer cancel()
		hide := fetch.NewRedactor(loan.Value)
		if discovered.Tables, err = s.tables(ctx, source, fetch.TextOf(loan.Value)); err != nil {
			return discovered, hide.Failure(ctx, "PostgreSQL at "+host.String(), err)
		}
		for i, t := range discovered.Tables {
			discovered.Tables[i] = api.Table{Schema: hide.Text(t.Schema), Name: hide.Text(t.Name), Type: hide.Text(t.Type)}
		}
		return discovered, nil
	})
}

func (s Service) tables(ctx context.Context, source api.Source, password string) ([]api.Table, error) {
	config, err := s.configure(source, password)
	if err != nil {
		return nil, err
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	defer conn.Close(ctx)
	rows, _ := conn.Query(ctx, `SELECT table_schema::text, table_name::text, table_type::text FROM information_schema.tables
		WHERE table_schema NOT IN ('pg_catalog', 'information_schema') ORDER BY 1, 2`) // rows has the error
	tables, size := []api.Table{}, 0
	var t api.Table
	_, err = pgx.ForEachRow(rows, []any{&t.Schema, &t.Name, &t.Type}, func() error {
		if size += len(t.Schema) + len(t.Name) + len(t.Type); len(tables) == maxTables || size > 256*maxTables {
			return api.Errorf(api.CodeUpstream, "the database is over the limit of %d tables", maxTables)
		}
		tables = append(tables, t)
		return nil
	})
	return tables, err
}

// configure overrides all that pgx takes from this process's environment and home.
// Those may hold the password and the certificate of Keywell's own database.
func (s Service) configure(source api.Source, password string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig("sslmode=disable")
	if err != nil {
		return nil, err
	}
	config.Host, config.Port, config.User, config.Database, config.Password = source.Host, uint16(source.Port), source.User, source.Database, password
	config.RuntimeParams, config.ValidateConnect, config.Fallbacks = map[string]string{"application_name": "keywell"}, nil, nil
	config.DefaultQueryExecMode = pgx.QueryExecModeExec // which works through a pooler
	// The guard resolves the name itself.
	config.LookupFunc = func(_ context.Context, host string) ([]string, error) { return []string{host}, nil }
	config.DialFunc = s.Guard.DialContext
	frontend := config.BuildFrontend
	config.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
		f := frontend(r, w)
		f.SetMaxBodyLen(maxMessage)
		return f
	}
	// As in libpq, only verify-full checks the certificate.
	if source.SSLMode != "disable" {
		config.TLSConfig = &tls.Config{ServerName: source.Host, InsecureSkipVerify: source.SSLMode != "verify-full"}
	}
	if source.SSLMode == "" || source.SSLMode == "prefer" {
		config.Fallbacks = []*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port}}
	}
	return config, nil
}
