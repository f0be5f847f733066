// Package sink delivers the change log to other systems, at least once and in
// order. Each sink reads the log by itself from a cursor in the database, on
// one node at a time, so a dead one delays no write and no other sink.
package sink
