// Package audit keeps the record of every read, write and refusal, and proves
// that it is whole.
//
// A write's record commits with the write. Every other record goes to the
// node's journal, a set of append-only files, and moves to the database soon
// after. There, each node's records form a keyed chain of compressed blocks,
// which can be verified, exported, copied to an archive and pruned by age.
package audit
