package audit

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	mathrand "math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/base/durable"
)

// journal is a folder of segments, each a file for every lane. Records go to
// the open segment, through whichever lane is free, so requests do not queue
// for one lock. Files stay open until their records are in the database, so
// deleting them takes nothing from a running node.
//
// The order of locks is syncing, mu, a lane's.
type journal struct {
	dir   string
	lanes []lane
	// failure is the last flush's error. Records are refused while it is set.
	failure atomic.Pointer[error]

	// syncing keeps a flush from using a closed file.
	syncing sync.Mutex

	// mu is never held during a flush, because an append may wait for it.
	mu sync.Mutex
	// segments wait for the database, oldest first.
	segments []*segment
	// open is the last of segments, or nil until the next record.
	open   *segment
	ledger ledger
}

type lane struct {
	mu     sync.Mutex
	file   *file // nil while no segment is open
	buffer []byte
}

func openJournal(dir string) (j *journal, err error) {
	if err := durable.MakeDir(dir); err != nil {
		return nil, err
	}
	j = &journal{dir: dir, lanes: make([]lane, min(runtime.GOMAXPROCS(0), 8))}
	if err := j.ledger.load(j.ledgerFile()); err != nil {
		return nil, err
	}
	j.segments, err = findSegments(dir, j.ledger)
	if len(j.segments) > 0 {
		j.ledger.next = max(j.ledger.next, j.segments[len(j.segments)-1].number+1)
	}
	return j, err
}

// append returns once the record is with the operating system.
func (j *journal) append(record *api.AuditRecord) error {
	if failure := j.failure.Load(); failure != nil {
		return *failure
	}
	l := j.lockLane()
	for l.file == nil {
		l.mu.Unlock()
		if err := j.begin(); err != nil {
			return err
		}
		l = j.lockLane()
	}
	defer l.mu.Unlock()
	frame := appendRecord(append(l.buffer[:0], make([]byte, frameHeader)...), record)
	binary.BigEndian.PutUint32(frame, uint32(len(frame)-frameHeader))
	binary.BigEndian.PutUint32(frame[4:], crc32.ChecksumIEEE(frame[frameHeader:]))
	l.buffer = frame
	// Writing at an offset lets the next frame replace one that a full disk cut short.
	if _, err := l.file.WriteAt(frame, l.file.size.Load()); err != nil {
		return err
	}
	l.file.size.Add(int64(len(frame)))
	return nil
}

func (j *journal) lockLane() *lane {
	first := mathrand.IntN(len(j.lanes))
	for i := range j.lanes {
		if l := &j.lanes[(first+i)%len(j.lanes)]; l.mu.TryLock() {
			return l
		}
	}
	j.lanes[first].mu.Lock()
	return &j.lanes[first]
}

// begin opens a segment unless one is open. The ledger counts it before it
// takes a record, so it cannot vanish unnoticed.
func (j *journal) begin() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.open != nil {
		return nil
	}
	if err := durable.MakeDir(j.dir); err != nil {
		return err
	}
	s := &segment{number: j.ledger.next, name: fmt.Sprintf(segmentName, j.ledger.next, len(j.lanes), rand.Text()[:12])}
	for i := range j.lanes {
		created, err := os.OpenFile(filepath.Join(j.dir, fmt.Sprint(s.name, ".", i)), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return errors.Join(err, s.discard())
		}
		s.files = append(s.files, &file{File: created})
	}
	counted := j.ledger
	counted.next++
	if err := counted.save(j.ledgerFile()); err != nil {
		return errors.Join(err, s.discard())
	}
	j.ledger, j.segments = counted, append(j.segments, s)
	j.setOpen(s)
	return nil
}

// setOpen needs mu.
func (j *journal) setOpen(s *segment) {
	j.open = s
	for i := range j.lanes {
		l := &j.lanes[i]
		l.mu.Lock()
		l.file = nil
		if s != nil {
			l.file = s.files[i]
		}
		l.mu.Unlock()
	}
}

// rotate closes the open segment to new records.
func (j *journal) rotate() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.setOpen(nil)
}

// waiting returns the closed segments, oldest first, and the open one or nil.
func (j *journal) waiting() (closed []*segment, open *segment) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(j.segments), func(s *segment) bool { return s == j.open }), j.open
}

// flush puts every record so far on disk, while appends go on.
func (j *journal) flush() (err error) {
	j.syncing.Lock()
	defer j.syncing.Unlock()
	segments, open := j.waiting()
	if open != nil {
		segments = append(segments, open)
	}
	for _, s := range segments {
		err = errors.Join(err, s.flush())
		if !s.listed {
			listErr := errors.Join(syncIfThere(j.dir), syncIfThere(j.ledgerFile()))
			s.listed, err = listErr == nil, errors.Join(err, listErr)
		}
	}
	if err == nil {
		j.failure.Store(nil)
	} else {
		j.failure.Store(&err)
	}
	return err
}

// remove deletes the oldest segment for good, once the database has it and the
// node's chain has reached a sequence. It needs no free space.
func (j *journal) remove(s *segment, reached int64) error {
	j.mu.Lock()
	j.ledger.oldest, j.ledger.reached = s.number+1, reached
	ledgerErr := j.ledger.save(j.ledgerFile())
	j.mu.Unlock()
	if ledgerErr == nil {
		ledgerErr = syncIfThere(j.ledgerFile())
	}
	j.syncing.Lock()
	defer j.syncing.Unlock()
	if err := errors.Join(s.discard(), syncIfThere(j.dir)); err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.segments = j.segments[1:]
	return ledgerErr
}

// mend writes deleted files anew, from what the node holds open, and returns
// how many they were.
func (j *journal) mend() (mended int, err error) {
	if _, open := j.waiting(); open != nil && slices.ContainsFunc(open.files, (*file).deleted) {
		j.rotate()
	}
	closed, _ := j.waiting()
	for _, s := range closed {
		for _, f := range s.files {
			if !f.deleted() {
				continue
			}
			if err := f.rewrite(); err != nil {
				return mended, err
			}
			mended++
		}
	}
	return mended, nil
}

func (j *journal) ledgerFile() string { return j.dir + ".state" }
