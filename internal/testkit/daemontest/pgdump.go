//go:build integration || compat

package daemontest

import (
	"bytes"
	"strings"
)

// Dump returns pg_dump's SQL for the database at a URL of p.
func (p *PostgresServer) Dump(url string) []byte {
	p.t.Helper()
	var complaints strings.Builder
	cmd := p.command("pg_dump", "--no-owner", "--no-privileges", "--dbname", url)
	cmd.Stderr = &complaints
	dump, err := cmd.Output()
	if err != nil {
		p.t.Fatalf("pg_dump: %v\n%s", err, &complaints)
	}
	return dump
}

// Load returns the URL of a new database that holds a result of Dump.
func (p *PostgresServer) Load(dump []byte) string {
	p.t.Helper()
	url := p.NewDatabase()
	cmd := p.command("psql", "--no-psqlrc", "--quiet", "--set", "ON_ERROR_STOP=1", "--dbname", url)
	cmd.Stdin = bytes.NewReader(dump)
	if output, err := cmd.CombinedOutput(); err != nil {
		p.t.Fatalf("psql: %v\n%s", err, output)
	}
	return url
}
