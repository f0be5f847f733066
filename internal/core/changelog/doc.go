// Package changelog writes and reads the events of each revision. They commit
// with the change that they describe, and are the only way to hear of it.
package changelog
