-- +goose Up
CREATE TABLE audit_roster (
    id    INTEGER PRIMARY KEY CHECK (id = 1),
    nodes TEXT    NOT NULL,
    seal  BLOB    NOT NULL
) STRICT;

CREATE TABLE audit_chains (
    node     TEXT    PRIMARY KEY,
    sequence INTEGER NOT NULL,
    seal     BLOB    NOT NULL,
    segment  TEXT    NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE audit_blocks (
    node     TEXT    NOT NULL,
    sequence INTEGER NOT NULL,
    first_at INTEGER NOT NULL,
    last_at  INTEGER NOT NULL,
    hash     BLOB    NOT NULL,
    receipt  BLOB    NOT NULL,
    bloom    BLOB    NOT NULL,
    records  BLOB    NOT NULL,
    PRIMARY KEY (node, sequence)
) STRICT;
-- A query passes over the blocks that it does not need in this index alone.
CREATE INDEX audit_blocks_by_time ON audit_blocks (first_at, node, sequence, last_at, bloom);
