package audit

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"github.com/keywell-project/keywell/internal/base/durable"
)

// checkpoint is what a node remembers beside its journal's folder, to notice at the
// next start what was taken from that folder or from the database.
type checkpoint struct {
	// The segments from oldest up to next have not reached the database.
	oldest, next uint64
	// reached is a sequence that the node's chain has had.
	reached int64
}

const stateFormat = "%016x %016x %016x\n"

func (s *checkpoint) load(path string) error {
	data, err := os.ReadFile(path)
	if gone(err) || err == nil && len(data) == 0 {
		return nil
	} else if err != nil {
		return err
	}
	if _, err := fmt.Sscanf(string(data), stateFormat, &s.oldest, &s.next, &s.reached); err != nil {
		return fmt.Errorf("%s is damaged, so a loss of audit records would go unnoticed: delete it to start all the same", path)
	}
	return nil
}

// save overwrites less than a sector in place, which a full disk allows.
func (s *checkpoint) save(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(file, stateFormat, s.oldest, s.next, s.reached)
	return errors.Join(err, file.Close())
}

func gone(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) }

// syncIfThere flushes a file or a folder.
func syncIfThere(path string) error {
	if err := durable.SyncDir(path); !gone(err) {
		return err
	}
	return nil
}
