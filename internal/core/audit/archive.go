package audit

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/jobs"
	"github.com/keywell-project/keywell/internal/core/store"
	"github.com/keywell-project/keywell/internal/external/blob"
)

const (
	maxParcelBytes = 8 << 20
	// shipTimeout ends a round that hangs. The next goes on where it got to.
	shipTimeout = 10 * time.Minute
)

// ArchiveOptions say where a copy of every block goes.
type ArchiveOptions struct {
	// To is a directory that all nodes share, or the URL of a bucket.
	To string `yaml:"to,omitempty"`
	// Every defaults to a minute.
	Every time.Duration `yaml:"every,omitempty"`
}

// parcel is an object of the archive: a run of one chain, as JSON.
type parcel struct {
	Before store.AuditLink    `json:"before"`
	Blocks []store.AuditBlock `json:"blocks"`
}

// parcelName has the last block's hash, so the blocks that follow a restore
// get other names than those that it took back.
type parcelName struct {
	node string
	last store.AuditLink
}

var parcelPattern = regexp.MustCompile(`^(.+)-(\d{19})-([0-9a-f]{64})\.json$`)

func (n parcelName) String() string {
	return fmt.Sprintf("%s-%019d-%x.json", url.QueryEscape(n.node), n.last.Sequence, n.last.Hash)
}

func (p *parcel) name() parcelName {
	last := p.Blocks[len(p.Blocks)-1]
	return parcelName{last.Node, last.AuditLink}
}

func (p *parcel) genuine(key chainKey, name parcelName) bool {
	before := p.Before
	for i := range p.Blocks {
		if !key.follows(before, &p.Blocks[i]) {
			return false
		}
		before = p.Blocks[i].AuditLink
	}
	return len(p.Blocks) > 0 && p.name().String() == name.String()
}

// writeOnce is the part of a [blob.Store] that can neither replace nor remove an object.
type writeOnce interface {
	Add(ctx context.Context, name, contentType string, data []byte) error
	Get(ctx context.Context, name string) (io.ReadCloser, int64, error)
}

// archive is a blob store, and the parcels that it had when it was opened.
type archive struct {
	blobs   writeOnce
	parcels []parcelName
}

func openArchive(ctx context.Context, where string) (*archive, error) {
	blobs, err := blob.Open(ctx, where)
	if err != nil {
		return nil, err
	}
	names, err := blobs.List(ctx, "")
	if err != nil {
		return nil, err
	}
	a := &archive{blobs: blobs}
	for _, name := range names {
		if parts := parcelPattern.FindStringSubmatch(name); parts != nil {
			// What does not parse does not come back as the same name.
			var parsed parcelName
			parsed.node, _ = url.QueryUnescape(parts[1])
			parsed.last.Sequence, _ = strconv.ParseInt(parts[2], 10, 64)
			parsed.last.Hash, _ = hex.DecodeString(parts[3])
			if parsed.String() == name {
				a.parcels = append(a.parcels, parsed)
			}
		}
	}
	return a, nil
}

func (l *Log) ownArchive(ctx context.Context) (*archive, error) {
	if l.Archive.To == "" {
		return nil, api.Errorf(api.CodeInvalid, "this server has no archive: set audit.archive.to")
	}
	a, err := openArchive(ctx, l.Archive.To)
	if err != nil {
		return nil, archiveFailed(err)
	}
	return a, nil
}

func archiveFailed(cause error) error {
	return fmt.Errorf("%w: %w", api.Errorf(api.CodeUnavailable, "the audit archive cannot be read"), cause)
}

func (a *archive) read(ctx context.Context, name parcelName) (p parcel, err error) {
	content, _, err := a.blobs.Get(ctx, name.String())
	if err != nil {
		return p, err
	}
	defer content.Close()
	data, err := io.ReadAll(content)
	if err == nil && json.Unmarshal(data, &p) != nil {
		err = fmt.Errorf("%s: %w", name, errDamaged)
	}
	return p, err
}

// ReadArchive calls each with the records of an archive, chain by chain. It
// needs no key, and so does not check that they are genuine.
func ReadArchive(ctx context.Context, where string, each func(api.AuditRecord) error) error {
	a, err := openArchive(ctx, where)
	if err != nil {
		return err
	}
	if len(a.parcels) == 0 {
		return errors.New("there is no audit archive there")
	}
	// Parcels overlap if two nodes shipped at once, or after a restore.
	var previous parcel
	for _, name := range a.parcels {
		p, err := a.read(ctx, name)
		if err != nil {
			return err
		}
		seen := map[string]bool{}
		for _, block := range previous.Blocks {
			seen[string(block.Hash)] = true
		}
		for _, block := range p.Blocks {
			var records []api.AuditRecord
			if !seen[string(block.Hash)] {
				err = unpack(&block, func(_ int, r *row) { records = append(records, r.record()) })
			}
			for i := 0; err == nil && i < len(records); i++ {
				err = each(records[i])
			}
			if err != nil {
				return err
			}
		}
		previous = p
	}
	return nil
}

// runArchive has one node ship every chain, those of nodes that are gone too.
// It learns how far it got from the archive, not from the database that the
// archive is a check on.
func (l *Log) runArchive(ctx context.Context) {
	jobs.Lease{DB: l.DB, Name: "audit archive", Node: l.Node, Now: l.Now}.Run(ctx, func(ctx context.Context) {
		var a *archive
		l.repeat(ctx, l.Archive.Every, "cannot copy audit blocks to the archive", func(round context.Context) (err error) {
			if a == nil {
				if a, err = openArchive(ctx, l.Archive.To); err != nil {
					return err
				}
			}
			round, cancel := context.WithTimeout(round, shipTimeout)
			defer cancel()
			nodes, err := l.DB.AuditChainNodes(round)
			for _, node := range nodes {
				err = errors.Join(err, a.ship(round, l.DB, node))
			}
			return err
		})
	})
}

// ship adds what follows the newest parcel whose last block the database has.
func (a *archive) ship(ctx context.Context, db *store.DB, node string) error {
	var shipped int64
	for _, name := range slices.Backward(a.parcels) {
		if name.node != node {
			continue
		}
		if held, err := holds(ctx, db.Reader, node, name.last); err != nil {
			return err
		} else if held {
			shipped = name.last.Sequence
			break
		}
	}
	for {
		var p parcel
		var full bool
		// In one snapshot, retention cannot change the blocks halfway.
		err := db.Read(ctx, func(r store.Reader) (err error) {
			p, full, err = nextParcel(ctx, r, node, shipped+1)
			return err
		})
		if err != nil || len(p.Blocks) == 0 {
			return err
		}
		data, err := json.Marshal(p)
		if err == nil {
			err = a.blobs.Add(ctx, p.name().String(), "application/json", data)
		}
		if err != nil {
			return err
		}
		a.parcels, shipped = append(a.parcels, p.name()), p.name().last.Sequence
		if !full {
			return nil
		}
	}
}

func nextParcel(ctx context.Context, r store.Reader, node string, from int64) (p parcel, full bool, err error) {
	if p.Before, err = r.AuditLinkBefore(ctx, node, from); err != nil {
		return p, false, err
	}
	for size := 0; size < maxParcelBytes; {
		blocks, err := r.AuditBlocks(ctx, node, from, blocksPerQuery)
		p.Blocks = append(p.Blocks, blocks...)
		if err != nil || len(blocks) < blocksPerQuery {
			return p, false, err
		}
		for _, block := range blocks {
			size, from = size+len(block.Records), block.Sequence+1
		}
	}
	return p, true, nil
}
