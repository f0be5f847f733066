package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/keywell-project/keywell/internal/base/datadir"
	"github.com/keywell-project/keywell/internal/core/store"
)

// Migration has a schema's version before and after. A new database's is 0.
type Migration struct {
	From, To int64
}

// MigrateSchema brings the schema of the database that settings name up to
// date. It needs no root key, and on PostgreSQL no data directory.
func MigrateSchema(ctx context.Context, settings Settings) (m Migration, err error) {
	s := &Server{settings: settings}
	defer func() { err = errors.Join(err, s.Stop()) }()
	from := store.Settings{URL: settings.Database, Path: filepath.Join(settings.DataDir, datadir.Database)}
	if from.URL == "" {
		// A mistyped directory must not become a new database that is up to date.
		if _, err := os.Stat(from.Path); err != nil {
			return m, fmt.Errorf("--data must name the directory of a server on SQLite: %w", err)
		}
		if s.dir, err = datadir.Hold(settings.DataDir); err != nil {
			return m, err
		}
		s.onStop(s.dir.Close)
	}
	db, err := store.Open(from)
	if err != nil {
		return m, err
	}
	s.onStop(db.Close)
	migrated, err := db.HasSchema(ctx)
	if migrated && err == nil {
		m.From, err = db.SchemaVersion(ctx)
	}
	if err != nil {
		return m, err
	}
	m.To = store.SchemaVersion
	return m, db.Migrate(ctx)
}
