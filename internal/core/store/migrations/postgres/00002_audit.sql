-- +goose Up
CREATE TABLE audit_roster (
    id    BIGINT  PRIMARY KEY CHECK (id = 1),
    nodes TEXT    NOT NULL,
    seal  BYTEA   NOT NULL
);

CREATE TABLE audit_chains (
    node     TEXT    PRIMARY KEY COLLATE "C",
    sequence BIGINT  NOT NULL,
    seal     BYTEA   NOT NULL,
    segment  TEXT    NOT NULL
);

CREATE TABLE audit_blocks (
    node     TEXT    NOT NULL COLLATE "C",
    sequence BIGINT  NOT NULL,
    first_at BIGINT  NOT NULL,
    last_at  BIGINT  NOT NULL,
    hash     BYTEA   NOT NULL,
    receipt  BYTEA   NOT NULL,
    bloom    BYTEA   NOT NULL,
    records  BYTEA   NOT NULL,
    PRIMARY KEY (node, sequence)
);
-- A query passes over the blocks that it does not need in this index alone.
CREATE INDEX audit_blocks_by_time ON audit_blocks (first_at, node, sequence, last_at, bloom);
