package server

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"

	"github.com/keywell-project/keywell/internal/base/datadir"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/service/backup"
	"github.com/keywell-project/keywell/internal/service/secret"
)

// Verify reads the whole of a backup with the root key of settings.
func Verify(ctx context.Context, settings Settings, file backup.File) (backup.Manifest, error) {
	if settings.RootKey == "" {
		return backup.Manifest{}, errors.New("KEYWELL_ROOT_KEY is not set: a backup opens only with the key of the server that made it")
	}
	root, err := settings.OpenRoot(ctx)
	if err != nil {
		return backup.Manifest{}, err
	}
	return file.Verify(root)
}

// Restore verifies a backup, and only then fills the empty database that
// settings name. With revokeTokens, the one token is a new first admin's.
func Restore(ctx context.Context, settings Settings, file backup.File, revokeTokens bool) (m backup.Manifest, err error) {
	if m, err = Verify(ctx, settings, file); err != nil {
		return m, err
	}
	if err := settings.complete(); err != nil {
		return m, err
	}
	s := &Server{settings: settings}
	defer func() { err = errors.Join(err, s.Stop()) }()
	var to backup.Target
	if to.Root, err = s.holdData(ctx); err != nil {
		return m, err
	}
	if to.DB, err = s.openDatabase(); err != nil {
		return m, err
	}
	if to.Node, err = s.dir.Node(); err != nil {
		return m, err
	}
	if revokeTokens {
		to.AdminToken = s.firstAdminToken
	}
	if err = file.Restore(ctx, to); errors.Is(err, store.ErrNotEmpty) {
		err = fmt.Errorf("%w, so nothing was changed: restore into a new one", err)
	}
	return m, err
}

// MissingEntries asks the outside vaults for every entry that a restored
// database needs. Those of versions that were removed since the backup are gone.
func MissingEntries(ctx context.Context, settings Settings) ([]secret.MissingEntry, error) {
	vaults, err := secret.OpenVaults(settings.Vaults)
	if err != nil {
		return nil, err
	}
	db, err := store.Open(store.Settings{URL: settings.Database, Path: filepath.Join(settings.DataDir, datadir.Database)})
	if err != nil {
		return nil, err
	}
	kept, err := db.KeptEntries(ctx)
	if err = errors.Join(err, db.Close()); err != nil {
		return nil, err
	}
	return vaults.MissingEntries(ctx, kept), nil
}
