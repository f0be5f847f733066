package audit

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/keywell-project/keywell/internal/base/durable"
	"github.com/keywell-project/keywell/internal/core/store"
)

const (
	// A frame is a record's length, its CRC-32, and the record.
	frameHeader = 8
	// A segment is named by its number, its count of shards and random text, so no
	// name is used twice. Its files add a dot and their shard.
	segmentName = "%016x-%d-%s"
)

// segment is a part of the journal that moves to the database in one write.
type segment struct {
	number uint64
	name   string
	// files do not change once the segment is in the journal, so they are read without a lock.
	files []*file
	// incomplete says that files were deleted while the node was down.
	incomplete bool
	// listed says that the folder's and the checkpoint's entries for it are on disk.
	listed bool
	// blocks are kept between attempts to move it.
	blocks []store.AuditBlock
}

type file struct {
	*os.File
	size    atomic.Int64 // of the whole frames
	flushed int64
	// discarded says that it is closed for good, and is meant to be gone.
	discarded bool
}

// findSegments opens what an earlier run left, with an incomplete segment in
// the place of each that the checkpoint expects in vain.
func findSegments(dir string, expected checkpoint) (segments []*segment, err error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	found := map[uint64]*segment{}
	for _, entry := range entries {
		name, _, _ := strings.Cut(entry.Name(), ".")
		if name == "" || entry.IsDir() {
			continue
		}
		var number uint64
		var shards int
		if _, err := fmt.Sscanf(name, segmentName, &number, &shards, new(string)); err != nil {
			return nil, fmt.Errorf("%s holds a file that is not part of the audit journal: %s", dir, entry.Name())
		}
		if len(segments) == 0 || segments[len(segments)-1].name != name {
			found[number] = &segment{number: number, name: name}
			segments = append(segments, found[number])
		}
		f, err := openFile(filepath.Join(dir, entry.Name()))
		if err != nil {
			return nil, err
		}
		s := found[number]
		s.files = append(s.files, f)
		s.incomplete = len(s.files) < shards && expected.oldest <= number && number < expected.next
	}
	for number := expected.oldest; number < expected.next; number++ {
		if found[number] == nil {
			segments = append(segments, &segment{number: number, name: fmt.Sprintf("%016x", number), incomplete: true})
		}
	}
	slices.SortStableFunc(segments, func(a, b *segment) int { return cmp.Compare(a.number, b.number) })
	return segments, nil
}

func openFile(path string) (*file, error) {
	opened, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	size, err := opened.Seek(0, io.SeekEnd)
	f := &file{File: opened}
	f.size.Store(size)
	return f, err
}

// deleted reports whether something other than the journal has removed the file.
func (f *file) deleted() bool {
	_, err := os.Stat(f.Name())
	return gone(err) && !f.discarded
}

// rewrite puts a deleted file that takes no more records back under its name.
func (f *file) rewrite() error {
	if err := durable.MakeDir(filepath.Dir(f.Name())); err != nil {
		return err
	}
	return durable.Write(f.Name(), func(fresh *os.File) error {
		_, err := io.Copy(fresh, io.NewSectionReader(f, 0, f.size.Load()))
		return err
	})
}

func (s *segment) size() (total int64) {
	for _, f := range s.files {
		total += f.size.Load()
	}
	return total
}

func (s *segment) flush() error {
	for _, f := range s.files {
		if size := f.size.Load(); size != f.flushed {
			if err := f.Sync(); err != nil {
				return err
			}
			f.flushed = size
		}
	}
	return nil
}

// read returns a segment's records, and how many bytes are cut off or belong to
// no whole frame. A power loss leaves such bytes at the end of a file.
func (s *segment) read() (records []encoded, torn int, err error) {
	records = make([]encoded, 0, s.size()/128) // few are smaller
	for _, f := range s.files {
		data := make([]byte, f.size.Load())
		n, err := f.ReadAt(data, 0)
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, 0, err
		}
		for torn, data = torn+len(data)-n, data[:n]; len(data) > 0; {
			if record := frameAt(data); record != nil {
				records, data = append(records, record), data[frameHeader+len(record):]
			} else {
				torn, data = torn+1, data[1:]
			}
		}
	}
	return records, torn, nil
}

func frameAt(data []byte) encoded {
	if len(data) < frameHeader {
		return nil
	}
	size := int64(binary.BigEndian.Uint32(data))
	if size == 0 || size > int64(len(data)-frameHeader) {
		return nil
	}
	record := slices.Clip(data[frameHeader:][:size])
	if crc32.ChecksumIEEE(record) != binary.BigEndian.Uint32(data[4:]) {
		return nil
	}
	return record
}

// discard deletes files whose records are in the database, or that have none.
// After a failure it can be called again.
func (s *segment) discard() error {
	for _, f := range s.files {
		_ = f.Close()
		f.size.Store(0)
		f.flushed, f.discarded = 0, true
		if err := os.Remove(f.Name()); err != nil && !gone(err) {
			return err
		}
	}
	return nil
}
