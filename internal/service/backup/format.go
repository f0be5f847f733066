package backup

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"iter"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/klauspost/compress/zstd"

	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
)

// A backup is magic, a sealed stream, and the SHA-256 of both. The stream
// holds, under zstd, a Manifest and then the values of each table's rows.
const (
	magic      = "KEYWELL BACKUP 1\n"
	streamKind = "backup"
	// maxValue is above the largest that the limits let into a column.
	maxValue = 1 << 30
)

// A value is one of these bytes, and then a varint, or a length and bytes.
const (
	kindNull = iota
	kindInteger
	kindText
	kindBytes
)

// Manifest describes a backup.
type Manifest struct {
	CreatedAt time.Time `json:"createdAt"`
	History   string    `json:"history"`
	Revision  int64     `json:"revision"`
	// RootKey is the id of the key that opens it.
	RootKey       string  `json:"rootKey"`
	SchemaVersion int64   `json:"schemaVersion"`
	Tables        []Table `json:"tables"`
}

// Table describes the rows of one table.
type Table struct {
	Name    string   `json:"name"`
	Columns []string `json:"columns"`
	Rows    int64    `json:"rows"`
}

// Rows returns how many rows a table has in the backup.
func (m Manifest) Rows(table string) int64 {
	for _, t := range m.Tables {
		if t.Name == table {
			return t.Rows
		}
	}
	return 0
}

func appendValue(dst []byte, value any) ([]byte, error) {
	switch value := value.(type) {
	case nil:
		return append(dst, kindNull), nil
	case int64:
		return binary.AppendVarint(append(dst, kindInteger), value), nil
	case string:
		return append(binary.AppendUvarint(append(dst, kindText), uint64(len(value))), value...), nil
	case []byte:
		return append(binary.AppendUvarint(append(dst, kindBytes), uint64(len(value))), value...), nil
	default:
		return nil, fmt.Errorf("a column holds a %T", value)
	}
}

func readValue(r *bufio.Reader) (any, error) {
	kind, err := r.ReadByte()
	switch {
	case err != nil || kind == kindNull:
		return nil, err
	case kind == kindInteger:
		return binary.ReadVarint(r)
	}
	size, err := binary.ReadUvarint(r)
	if err != nil || kind > kindBytes || size > maxValue {
		return nil, errors.Join(errors.New("a value is not understood"), err)
	}
	content := make([]byte, size)
	_, err = io.ReadFull(r, content)
	if kind == kindText {
		return string(content), err
	}
	return content, err
}

// reader reads a backup without its checksum.
type reader struct {
	Manifest
	plain *bufio.Reader
}

func newReader(root *seal.Root, file io.Reader) (*reader, error) {
	if _, err := io.CopyN(io.Discard, file, int64(len(magic))); err != nil {
		return nil, damaged(err)
	}
	opened, err := root.OpenStream(file, streamKind)
	if errors.Is(err, seal.ErrWrongRoot) {
		return nil, fmt.Errorf("%w: set KEYWELL_ROOT_KEY to the key that the server had then", err)
	} else if err != nil {
		return nil, damaged(err)
	}
	// With one thread the decoder starts no goroutine, so it needs no Close.
	unzip, err := zstd.NewReader(opened, zstd.WithDecoderConcurrency(1))
	if err != nil {
		return nil, err
	}
	r := &reader{plain: bufio.NewReader(unzip)}
	line, err := r.plain.ReadBytes('\n')
	if err == nil {
		err = json.Unmarshal(line, &r.Manifest)
	}
	return r, damaged(err)
}

func damaged(cause error) error {
	if cause == nil {
		return nil
	}
	return fmt.Errorf("the backup is damaged: %w", cause)
}

// rows yields every row. It ends without an error only if the stream is whole.
func (r *reader) rows() iter.Seq2[store.Row, error] {
	return func(yield func(store.Row, error) bool) {
		for _, t := range r.Tables {
			table := &store.Table{Name: t.Name, Columns: t.Columns}
			for range t.Rows {
				row := store.Row{Table: table, Values: make([]any, len(t.Columns))}
				var err error
				for i := 0; i < len(row.Values) && err == nil; i++ {
					row.Values[i], err = readValue(r.plain)
				}
				if !yield(row, damaged(err)) || err != nil {
					return
				}
			}
		}
		if _, err := r.plain.ReadByte(); !errors.Is(err, io.EOF) {
			yield(store.Row{}, damaged(errors.Join(errors.New("it does not end after its last row"), err)))
		}
	}
}

// verify reads a backup, without its checksum, to the end.
func verify(root *seal.Root, file io.Reader) (Manifest, error) {
	r, err := newReader(root, file)
	if err != nil {
		return Manifest{}, err
	}
	for _, err := range r.rows() {
		if err != nil {
			return Manifest{}, err
		}
	}
	return r.Manifest, nil
}
