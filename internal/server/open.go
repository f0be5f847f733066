package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/keywell-project/keywell/internal/base/durable"
	"github.com/keywell-project/keywell/internal/core/authn"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/service/admin"
)

func (s *Server) rootKey(ctx context.Context) (*seal.Root, error) {
	if s.settings.RootKey != "" {
		return s.settings.openRoot(ctx)
	}
	text, err := s.dir.keep(devRootKeyFile, func() (string, error) {
		if _, err := os.Stat(s.dir.file(databaseFile)); err == nil {
			return "", fmt.Errorf("%s has data but no %s: set KEYWELL_ROOT_KEY to the key that it was made with",
				s.dir.path, devRootKeyFile)
		}
		return seal.NewRootText(), nil
	})
	if err != nil {
		return nil, err
	}
	return Settings{RootKey: text, RootKeyFile: s.dir.file(devRootKeyFile)}.openRoot(ctx)
}

func (s *Server) openDatabase() (*store.DB, error) {
	db, err := store.Open(store.Settings{
		URL: s.settings.Database, ReplicaURL: s.settings.DatabaseReplica, Path: s.dir.file(databaseFile), Now: s.settings.Now,
	})
	if err == nil {
		s.onStop(db.Close)
	}
	return db, err
}

// prepare makes the database ready to serve. With the wrong key it writes nothing.
func (s *Server) prepare(ctx context.Context, db *store.DB, root *seal.Root) error {
	if err := checkRoot(ctx, db, root); err != nil {
		return err
	}
	// A node that started in an outage has come for its own cluster. An empty
	// database is one that is about to be restored.
	if err := db.Empty(ctx); s.loaded && !errors.Is(err, store.ErrNotEmpty) {
		return cmp.Or(err, errors.New("the database is empty"))
	}
	if err := db.Migrate(ctx); err != nil {
		return err
	}
	return admin.Bootstrap(ctx, db, root, s.firstAdminToken)
}

func (s *Server) firstAdminToken() (string, error) {
	if s.settings.AdminToken != "" {
		return s.settings.AdminToken, nil
	}
	token, file := authn.NewTokenText(), AdminTokenFile(s.dir.path)
	if !s.settings.Dev {
		s.settings.Logger.Info("made the first admin token: move the file to a safe place", "file", file)
	}
	return token, durable.WriteFile(file, []byte(token+"\n"))
}

func checkRoot(ctx context.Context, db *store.DB, root *seal.Root) error {
	if migrated, err := db.HasSchema(ctx); err != nil || !migrated {
		return err
	}
	keys, err := db.Keys(ctx, seal.OwnerShared)
	if err != nil || len(keys) == 0 {
		return err
	}
	if _, err = root.Unwrap(keys...); errors.Is(err, seal.ErrWrongRoot) {
		return fmt.Errorf("%w: set KEYWELL_ROOT_KEY to the key that it was made with", err)
	}
	return err
}
