// Package datadir names the files of a node's data directory, and locks it.
package datadir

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

// The files and folders of a data directory.
const (
	Database   = "keywell.db"
	Journal    = "audit"
	Uses       = "uses"
	Modes      = "modes"
	DevRootKey = "root.key"
	AdminToken = "admin.token"

	lockFile = "lock"
	nodeFile = "node"
)

// Dir is a data directory that this process holds.
type Dir struct {
	Path string
	lock *flock.Flock
}

// Hold makes the directory if need be, and takes a lock that the operating
// system frees however the process ends.
func Hold(path string) (*Dir, error) {
	if err := durable.MakeDir(path); err != nil {
		return nil, fmt.Errorf("making the data directory: %w", err)
	}
	d := &Dir{Path: path, lock: flock.New(filepath.Join(path, lockFile), flock.SetPermissions(0o600))}
	held, err := d.lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("locking the data directory: %w", err)
	}
	if !held {
		return nil, fmt.Errorf("the data directory %s is in use by another keywell server: stop that one, or choose another --data", path)
	}
	return d, nil
}

// Close frees the directory for another process.
func (d *Dir) Close() error { return d.lock.Close() }

// File returns the path of a name in the directory.
func (d *Dir) File(name string) string { return filepath.Join(d.Path, name) }

// ReadOrCreate returns the line in a file, which create supplies the first time.
func (d *Dir) ReadOrCreate(name string, create func() (string, error)) (string, error) {
	stored, err := os.ReadFile(d.File(name))
	if !errors.Is(err, fs.ErrNotExist) {
		return strings.TrimSpace(string(stored)), err
	}
	line, err := create()
	if err != nil {
		return "", err
	}
	return line, durable.WriteFile(d.File(name), []byte(line+"\n"))
}

// Node returns the name of this node, which is that of its audit chain.
func (d *Dir) Node() (string, error) {
	return d.ReadOrCreate(nodeFile, func() (string, error) { return strings.ToLower(rand.Text()[:12]), nil })
}
