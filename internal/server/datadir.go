package server

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gofrs/flock"

	"github.com/keywell-project/keywell/internal/base/durable"
)

// The files of a data directory.
const (
	lockFile       = "lock"
	databaseFile   = "keywell.db"
	nodeFile       = "node"
	journalDir     = "audit"
	usesDir        = "uses"
	modesFile      = "modes"
	devRootKeyFile = "root.key"
)

// AdminTokenFile is where a server writes the first admin token that it makes.
func AdminTokenFile(dataDir string) string { return filepath.Join(dataDir, "admin.token") }

// dataDir is a data directory that this process holds.
type dataDir struct {
	path string
	lock *flock.Flock
}

// holdDataDir takes a lock that the operating system frees however the
// process ends.
func holdDataDir(path string) (*dataDir, error) {
	if err := durable.MakeDir(path); err != nil {
		return nil, fmt.Errorf("making the data directory: %w", err)
	}
	d := &dataDir{path: path, lock: flock.New(filepath.Join(path, lockFile), flock.SetPermissions(0o600))}
	held, err := d.lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("locking the data directory: %w", err)
	}
	if !held {
		return nil, fmt.Errorf("the data directory %s is in use by another keywell server: stop that one, or choose another --data", path)
	}
	return d, nil
}

func (d *dataDir) file(name string) string { return filepath.Join(d.path, name) }

// keep returns the line in a file, which create supplies the first time.
func (d *dataDir) keep(name string, create func() (string, error)) (string, error) {
	stored, err := os.ReadFile(d.file(name))
	if !errors.Is(err, fs.ErrNotExist) {
		return strings.TrimSpace(string(stored)), err
	}
	line, err := create()
	if err != nil {
		return "", err
	}
	return line, durable.WriteFile(d.file(name), []byte(line+"\n"))
}

// node returns the name of this node, which is that of its audit chain.
func (d *dataDir) node() (string, error) {
	return d.keep(nodeFile, func() (string, error) { return strings.ToLower(rand.Text()[:12]), nil })
}
