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

// journal is a folder of segments, each a file for every shard. Records go to
// the open segment, through whichever shard is free, so requests do not queue
// for one lock. Files stay open until their records are in the database, so
// deleting them takes nothing from a running node.
//
// The order of locks is syncing, mu, a shard's.
type journal struct {
	dir    string
	shards []shard
	// failure is the last flush's error. Records are refused while it is set.
	failure atomic.Pointer[error]

	// syncing keeps a flush from using a closed file.
	syncing sync.Mutex

	// mu is never held during a flush, because an append may wait for it.
	mu sync.Mutex
	// segments wait for the database, oldest first.
	segments []*segment
	// open is the last of segments, or nil until the next record.
	open       *segment
	checkpoint checkpoint
}

type shard struct {
	mu     sync.Mutex
	file   *file // nil while no segment is open
	buffer []byte
}

func openJournal(dir string) (j *journal, err error) {
	if err := durable.MakeDir(dir); err != nil {
		return nil, err
	}
	j = &journal{dir: dir, shards: make([]shard, min(runtime.GOMAXPROCS(0), 8))}
	if err := j.checkpoint.load(j.checkpointFile()); err != nil {
		return nil, err
	}
	j.segments, err = findSegments(dir, j.checkpoint)
	if len(j.segments) > 0 {
		j.checkpoint.next = max(j.checkpoint.next, j.segments[len(j.segments)-1].number+1)
	}
	return j, err
}

// append returns once the record is with the operating system.
func (j *journal) append(record *api.AuditRecord) error {
	if failure := j.failure.Load(); failure != nil {
		return *failure
	}
	l := j.lockShard()
	for l.file == nil {
		l.mu.Unlock()
		if err := j.begin(); err != nil {
			return err
		}
		l = j.lockShard()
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

func (j *journal) lockShard() *shard {
	first := mathrand.IntN(len(j.shards))
	for i := range j.shards {
		if l := &j.shards[(first+i)%len(j.shards)]; l.mu.TryLock() {
			return l
		}
	}
	j.shards[first].mu.Lock()
	return &j.shards[first]
}

// begin opens a segment unless one is open. The checkpoint counts it before it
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
	s := &segment{number: j.checkpoint.next, name: fmt.Sprintf(segmentName, j.checkpoint.next, len(j.shards), rand.Text()[:12])}
	for i := range j.shards {
		created, err := os.OpenFile(filepath.Join(j.dir, fmt.Sprint(s.name, ".", i)), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
		if err != nil {
			return errors.Join(err, s.discard())
		}
		s.files = append(s.files, &file{File: created})
	}
	counted := j.checkpoint
	counted.next++
	if err := counted.save(j.checkpointFile()); err != nil {
		return errors.Join(err, s.discard())
	}
	j.checkpoint, j.segments = counted, append(j.segments, s)
	j.setOpen(s)
	return nil
}

// setOpen needs mu.
func (j *journal) setOpen(s *segment) {
	j.open = s
	for i := range j.shards {
		l := &j.shards[i]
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
			listErr := errors.Join(syncIfThere(j.dir), syncIfThere(j.checkpointFile()))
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
	j.checkpoint.oldest, j.checkpoint.reached = s.number+1, reached
	checkpointErr := j.checkpoint.save(j.checkpointFile())
	j.mu.Unlock()
	if checkpointErr == nil {
		checkpointErr = syncIfThere(j.checkpointFile())
	}
	j.syncing.Lock()
	defer j.syncing.Unlock()
	if err := errors.Join(s.discard(), syncIfThere(j.dir)); err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.segments = j.segments[1:]
	return checkpointErr
}

// restoreDeleted writes deleted files anew, from what the node holds open, and returns
// how many they were.
func (j *journal) restoreDeleted() (restored int, err error) {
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
				return restored, err
			}
			restored++
		}
	}
	return restored, nil
}

func (j *journal) checkpointFile() string { return j.dir + ".state" }
