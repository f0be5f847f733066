package audit

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/keywell-project/keywell/internal/core/store"
)

// A block's records are this byte, their trace ids, which no compression helps,
// and then their columns under zstd. The trace ids and each column start with
// their size. Column 0 has each record's microseconds since the one before;
// every other has a length and bytes for each record, or is empty if no record
// has that field. The column of trace ids has only the lengths.
const blockFormat = 1

const (
	// maxBlockRecords weighs compression against how much a query must unpack
	// for each record that it finds.
	maxBlockRecords = 512
	maxBlockBytes   = 512 << 10 // before compression
	// maxBlockSpan bounds the time between a block's first and last record, so
	// a query knows how far back a block that it needs can start.
	maxBlockSpan = time.Minute
)

// Both are safe for concurrent use, and fail only for options that are wrong.
var (
	compressor = sync.OnceValue(func() *zstd.Encoder {
		encoder, _ := zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(2),
			zstd.WithWindowSize(maxBlockBytes), zstd.WithLowerEncoderMem(true), zstd.WithEncoderCRC(false))
		return encoder
	})
	decompressor = sync.OnceValue(func() *zstd.Decoder {
		decoder, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(64*maxBlockBytes))
		return decoder
	})
)

// packer has the room in which blocks are made.
type packer struct {
	rows                          []row
	column, traces, plain, packed []byte
	terms                         []term
}

var packers = sync.Pool{New: func() any { return &packer{rows: make([]row, maxBlockRecords)} }}

// pack sorts records by time and makes blocks of them, not yet linked.
func pack(records []encoded) (blocks []store.AuditBlock) {
	slices.SortStableFunc(records, func(a, b encoded) int { return cmp.Compare(a.time(), b.time()) })
	p := packers.Get().(*packer)
	defer packers.Put(p)
	rows := p.rows[:min(len(records), maxBlockRecords)]
	defer clear(rows)
	for len(records) > 0 {
		// Blocks of equal size leave no small one over, which would pack badly.
		parts := (len(records) + maxBlockRecords - 1) / maxBlockRecords
		share, latest := (len(records)+parts-1)/parts, records[0].time()+maxBlockSpan.Microseconds()
		n := 0
		for size := 0; n < share && size < maxBlockBytes && records[n].time() <= latest; n++ {
			records[n].split(&rows[n])
			size += len(records[n])
		}
		block := store.AuditBlock{FirstAt: rows[0].time(), LastAt: rows[n-1].time()}
		p.fill(&block, rows[:n])
		blocks, records = append(blocks, block), records[n:]
	}
	return blocks
}

// fill sets a block's records and its Bloom filter.
func (p *packer) fill(block *store.AuditBlock, rows []row) {
	if len(rows) == 0 {
		block.Records, block.Bloom = nil, nil
		return
	}
	column, traces, terms := p.column[:0], p.traces[:0], p.terms[:0]
	var previous int64
	for i := range rows {
		r := &rows[i]
		column, previous = binary.AppendVarint(column, r.micros-previous), r.micros
		traces = append(traces, r.fields[tagTraceID]...)
		for _, tag := range [...]byte{tagAction, tagTenant, tagResource} {
			terms = append(terms, termOf(tag, r.fields[tag]))
		}
	}
	plain := appendSized(p.plain[:0], column)
	for tag := tagEnd + 1; tag < tagCount; tag++ {
		column = column[:0]
		used := false
		for i := range rows {
			value := rows[i].fields[tag]
			column, used = binary.AppendUvarint(column, uint64(len(value))), used || len(value) > 0
			if tag != tagTraceID {
				column = append(column, value...)
			}
		}
		if !used {
			column = column[:0]
		}
		plain = appendSized(plain, column)
	}
	p.packed = compressor().EncodeAll(plain, appendSized(append(p.packed[:0], blockFormat), traces))
	block.Records, block.Bloom = slices.Clone(p.packed), newBloom(terms)
	p.column, p.traces, p.terms, p.plain = column, traces, terms, plain
}

func appendSized(dst, value []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(value))), value...)
}

// unpack calls each with every record of a block and its place there. The row
// is used again after the call, but the bytes of its fields are not.
func unpack(block *store.AuditBlock, each func(int, *row)) error {
	if len(block.Records) > 0 && !readColumns(block.Records, each) {
		return fmt.Errorf("block %d of node %s: %w", block.Sequence, block.Node, errDamaged)
	}
	return nil
}

func readColumns(records []byte, each func(int, *row)) bool {
	traces, compressed, ok := cutSized(records[1:])
	if !ok || records[0] != blockFormat {
		return false
	}
	plain, err := decompressor().DecodeAll(compressed, nil)
	if err != nil {
		return false
	}
	var columns [tagCount][]byte
	var used []int
	for tag := 0; tag < tagCount && len(plain) > 0; tag++ {
		columns[tag], plain, ok = cutSized(plain)
		if !ok {
			return false
		}
		if tag != tagEnd && tag != tagTraceID && len(columns[tag]) > 0 {
			used = append(used, tag)
		}
	}
	var r row
	for index, times, sizes := 0, columns[0], columns[tagTraceID]; len(times) > 0; index++ {
		elapsed, n := binary.Varint(times)
		size, m := binary.Uvarint(sizes)
		if n <= 0 || m < 0 || size > uint64(len(traces)) {
			return false
		}
		r.micros, times = r.micros+elapsed, times[n:]
		r.fields[tagTraceID], traces, sizes = traces[:size], traces[size:], sizes[m:]
		for _, tag := range used {
			r.fields[tag], columns[tag], ok = cutSized(columns[tag])
			if !ok {
				return false
			}
		}
		each(index, &r)
	}
	return true
}
