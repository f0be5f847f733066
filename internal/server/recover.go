package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/keywell-project/keywell/internal/base/datadir"
	"github.com/keywell-project/keywell/internal/core/rootkey"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/service/admin"
)

// Recover makes an admin token for whoever holds the root key and reaches the
// database. Nodes may be running, and take the token at once.
func Recover(ctx context.Context, settings Settings) (token string, err error) {
	file := filepath.Join(settings.DataDir, datadir.Database)
	if _, err := os.Stat(file); err != nil && settings.Database == "" {
		return "", fmt.Errorf("there is no database here: %w", err)
	}
	if dev, err := os.ReadFile(filepath.Join(settings.DataDir, datadir.DevRootKey)); settings.RootKey == "" && err == nil {
		settings.RootKey = string(dev)
	} else if settings.RootKey == "" {
		return "", errors.New("KEYWELL_ROOT_KEY is not set, and nothing else can open the data")
	}
	root, err := settings.OpenRoot(ctx)
	if err != nil {
		return "", err
	}
	db, err := store.Open(store.Settings{URL: settings.Database, Path: file})
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	if err := db.Empty(ctx); !errors.Is(err, store.ErrNotEmpty) {
		return "", errors.Join(errors.New("the database has no data"), err)
	}
	if err := rootkey.Check(ctx, db, root); err != nil {
		return "", err
	}
	if err := db.Migrate(ctx); err != nil {
		return "", err
	}
	return admin.Recover(ctx, db, root)
}
