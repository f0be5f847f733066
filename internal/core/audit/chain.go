package audit

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strings"
	"time"

	"github.com/keywell-project/keywell/api"
	"github.com/keywell-project/keywell/internal/core/seal"
	"github.com/keywell-project/keywell/internal/core/store"
)

// chainKey makes the MACs that hold chains together.
//
// Each link has a seal, and the next block's hash covers that seal. Only the
// newest seal is stored. So whoever cuts a chain cannot supply the seal of its
// new end, and a node that goes on from a false one leaves a break for good.
type chainKey []byte

func newChainKey(auditKey *seal.Key) chainKey { return auditKey.Derive("audit chain") }

func (k chainKey) mac(kind string, parts ...[]byte) []byte {
	mac := hmac.New(sha256.New, k)
	mac.Write(appendSized(nil, []byte(kind)))
	var size [8]byte
	for _, part := range parts {
		mac.Write(binary.BigEndian.AppendUint64(size[:0], uint64(len(part))))
		mac.Write(part)
	}
	return mac.Sum(nil)
}

func numbers(values ...int64) []byte {
	data := make([]byte, 0, 8*len(values))
	for _, value := range values {
		data = binary.BigEndian.AppendUint64(data, uint64(value))
	}
	return data
}

// seal is empty before the first block.
func (k chainKey) seal(node string, link store.AuditLink) []byte {
	if link.Sequence == 0 {
		return nil
	}
	return k.mac("seal", []byte(node), numbers(link.Sequence), link.Hash)
}

func (k chainKey) hash(sealBefore []byte, b *store.AuditBlock) []byte {
	return k.mac("block", sealBefore, []byte(b.Node), numbers(b.Sequence, b.FirstAt.UnixMicro(), b.LastAt.UnixMicro()), b.Bloom, b.Records)
}

// receipt vouches for a block that retention has changed, and for the absence
// of any between it and before. The block keeps its hash, for the next one's sake.
func (k chainKey) receipt(before store.AuditLink, b *store.AuditBlock) []byte {
	return k.mac("receipt", b.Hash, k.hash(k.seal(b.Node, before), b))
}

// follows reports whether a block is genuine and comes next after before.
func (k chainKey) follows(before store.AuditLink, b *store.AuditBlock) bool {
	if len(b.Receipt) > 0 {
		return hmac.Equal(b.Receipt, k.receipt(before, b))
	}
	return hmac.Equal(b.Hash, k.hash(k.seal(b.Node, before), b))
}

// genuine is follows for the block that the database has before b.
func (k chainKey) genuine(ctx context.Context, r store.Reader, b *store.AuditBlock) (before store.AuditLink, ok bool, err error) {
	before, err = r.AuditLinkBefore(ctx, b.Node, b.Sequence)
	return before, err == nil && k.follows(before, b), err
}

// link appends blocks to a chain.
func (k chainKey) link(ctx context.Context, tx *store.Tx, chain *store.AuditChain, blocks []store.AuditBlock) error {
	if len(blocks) == 0 {
		return nil
	}
	if chain.Sequence == 0 {
		if err := k.enroll(ctx, tx, chain); err != nil {
			return err
		}
	}
	for _, block := range blocks {
		block.Node, block.Sequence = chain.Node, chain.Sequence+1
		block.Hash = k.hash(chain.Seal, &block)
		tx.InsertAuditBlock(block)
		chain.Sequence, chain.Seal = block.Sequence, k.seal(chain.Node, block.AuditLink)
	}
	tx.SaveAuditChain(chain)
	return nil
}

// enroll adds a new chain to the roster: the signed list of all chains, which
// shows when one has been removed. It never signs over the traces of a removal.
func (k chainKey) enroll(ctx context.Context, tx *store.Tx, chain *store.AuditChain) error {
	roster, err := tx.AuditRoster(ctx)
	if err != nil {
		return err
	}
	if slices.Contains(strings.Fields(roster.Nodes), chain.Node) {
		chain.Seal = []byte("an earlier chain of this node is gone")
		return nil
	}
	if !k.vouches(roster) {
		first, err := tx.AuditSummaries(ctx, store.AuditBlock{}, time.Time{}, 1)
		if err != nil || len(first) > 0 || roster.Nodes != "" {
			return err
		}
	}
	roster.Nodes = strings.TrimSpace(roster.Nodes + " " + chain.Node)
	roster.Seal = k.mac("roster", []byte(roster.Nodes))
	tx.SaveAuditRoster(roster)
	return nil
}

func (k chainKey) vouches(roster store.AuditRoster) bool {
	return hmac.Equal(roster.Seal, k.mac("roster", []byte(roster.Nodes)))
}

// Chain adds records to a node's chain as part of a write, where no node runs.
func Chain(ctx context.Context, tx *store.Tx, key *seal.Key, node string, records ...api.AuditRecord) error {
	chain, err := tx.AuditChain(ctx, node)
	if err != nil {
		return err
	}
	return newChainKey(key).link(ctx, tx, chain, pack(encode(records...)))
}
