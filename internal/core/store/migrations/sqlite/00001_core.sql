-- Times are microseconds since 1970, and 0 is "never". Flags are 0 or 1. So
-- both databases have the same three types, and a backup crosses between them.

-- +goose Up
CREATE TABLE cluster (
    id       INTEGER PRIMARY KEY CHECK (id = 1),
    history  TEXT    NOT NULL,
    revision INTEGER NOT NULL,
    mark     INTEGER NOT NULL
) STRICT;
INSERT INTO cluster VALUES (1, '', 0, 0);

CREATE TABLE changes (
    revision   INTEGER PRIMARY KEY,
    mark       INTEGER NOT NULL,
    follows    INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    sealed     BLOB    NOT NULL
) STRICT;

CREATE TABLE keys (
    owner   TEXT    NOT NULL,
    version INTEGER NOT NULL,
    active  INTEGER NOT NULL,
    wrapped BLOB    NOT NULL,
    PRIMARY KEY (owner, version)
) STRICT, WITHOUT ROWID;

CREATE TABLE objects (
    kind   TEXT NOT NULL,
    name   TEXT NOT NULL,
    tenant TEXT NOT NULL,
    sealed BLOB NOT NULL,
    PRIMARY KEY (kind, name)
) STRICT;
CREATE INDEX objects_by_tenant ON objects (tenant, kind);

CREATE TABLE secrets (
    tenant          TEXT    NOT NULL,
    path            TEXT    NOT NULL,
    id              BLOB    NOT NULL,
    current_version INTEGER NOT NULL,
    latest_version  INTEGER NOT NULL,
    max_versions    INTEGER NOT NULL,
    vault           TEXT    NOT NULL,
    ttl             INTEGER NOT NULL,
    timed           INTEGER NOT NULL,
    created_at      INTEGER NOT NULL,
    updated_at      INTEGER NOT NULL,
    revision        INTEGER NOT NULL,
    sealed_terms    BLOB,
    staged_version  INTEGER NOT NULL,
    PRIMARY KEY (tenant, path)
) STRICT, WITHOUT ROWID;
CREATE UNIQUE INDEX secrets_by_id ON secrets (tenant, id);

-- Apart from secrets, so that noting many reads rewrites few pages.
CREATE TABLE secret_reads (
    secret_id BLOB    PRIMARY KEY,
    read_at   INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE secret_versions (
    secret_id  BLOB    NOT NULL,
    version    INTEGER NOT NULL,
    state      TEXT    NOT NULL,
    created_at INTEGER NOT NULL,
    created_by TEXT    NOT NULL,
    deleted_at INTEGER NOT NULL,
    expires_at INTEGER NOT NULL,
    entry      TEXT    NOT NULL,
    sealed     BLOB,
    PRIMARY KEY (secret_id, version)
) STRICT, WITHOUT ROWID;
CREATE INDEX secret_versions_by_entry ON secret_versions (entry) WHERE entry <> '';

CREATE TABLE seen_entries (
    name    TEXT    PRIMARY KEY,
    state   TEXT    NOT NULL,
    seen_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE timers (
    kind     TEXT    NOT NULL,
    subject  TEXT    NOT NULL,
    due_at   INTEGER NOT NULL,
    attempts INTEGER NOT NULL,
    error    TEXT    NOT NULL,
    tenant   TEXT    NOT NULL,
    path     TEXT    NOT NULL,
    data     TEXT    NOT NULL,
    PRIMARY KEY (kind, subject)
) STRICT, WITHOUT ROWID;
CREATE INDEX timers_by_time ON timers (kind, due_at);
CREATE INDEX timers_by_path ON timers (tenant, path) WHERE path <> '';

CREATE TABLE bundles (
    scope           TEXT    PRIMARY KEY,
    tenant          TEXT    NOT NULL,
    current_version INTEGER NOT NULL,
    revision        INTEGER NOT NULL,
    kept_from       INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX bundles_by_tenant ON bundles (tenant, scope);

CREATE TABLE bundle_versions (
    scope        TEXT    NOT NULL,
    version      INTEGER NOT NULL,
    etag         TEXT    NOT NULL,
    deleted      INTEGER NOT NULL,
    draft        INTEGER NOT NULL,
    base         INTEGER NOT NULL,
    revision     INTEGER NOT NULL,
    created_at   INTEGER NOT NULL,
    created_by   TEXT    NOT NULL,
    author       TEXT    NOT NULL,
    published_at INTEGER NOT NULL,
    published_by TEXT    NOT NULL,
    reason       TEXT    NOT NULL,
    outline      BLOB    NOT NULL,
    sealed_keys  BLOB    NOT NULL,
    sealed_items BLOB    NOT NULL,
    PRIMARY KEY (scope, version)
) STRICT;
CREATE INDEX bundle_versions_by_time ON bundle_versions (published_at, revision);
CREATE INDEX bundle_drafts ON bundle_versions (scope, version) WHERE draft = 1;
-- A draft of 2 is in a rollout.
CREATE INDEX bundles_staged ON bundle_versions (scope) WHERE draft = 2;

CREATE TABLE past_objects (
    tenant     TEXT    NOT NULL,
    kind       TEXT    NOT NULL,
    name       TEXT    NOT NULL,
    revision   INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    sealed     BLOB    NOT NULL,
    PRIMARY KEY (tenant, kind, name, revision)
) STRICT;
CREATE INDEX past_objects_by_revision ON past_objects (revision);
CREATE INDEX past_objects_by_time ON past_objects (created_at, revision);

CREATE TABLE snapshots (
    tenant     TEXT    NOT NULL,
    name       TEXT    NOT NULL,
    revision   INTEGER NOT NULL,
    scheduled  INTEGER NOT NULL,
    created_at INTEGER NOT NULL,
    created_by TEXT    NOT NULL,
    reason     TEXT    NOT NULL,
    PRIMARY KEY (tenant, name)
) STRICT, WITHOUT ROWID;

CREATE TABLE leases (
    name       TEXT    PRIMARY KEY,
    holder     TEXT    NOT NULL,
    expires_at INTEGER NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE nodes (
    name       TEXT PRIMARY KEY,
    version    TEXT NOT NULL,
    revision   INTEGER NOT NULL,
    started_at INTEGER NOT NULL,
    seen_at    INTEGER NOT NULL
);

CREATE TABLE consumers (
    id        TEXT PRIMARY KEY,
    tenant    TEXT NOT NULL,
    node      TEXT NOT NULL,
    connected INTEGER NOT NULL,
    seen_at   INTEGER NOT NULL,
    watch     BLOB NOT NULL,
    applied   BLOB,
    failed    BLOB
) STRICT, WITHOUT ROWID;
CREATE INDEX consumers_by_tenant ON consumers (tenant);

CREATE TABLE sinks (
    name          TEXT    PRIMARY KEY,
    generation    INTEGER NOT NULL,
    revision      INTEGER NOT NULL,
    place         INTEGER NOT NULL,
    failing_since INTEGER NOT NULL,
    error         TEXT    NOT NULL
) STRICT, WITHOUT ROWID;

CREATE TABLE dead_letters (
    sink       TEXT    NOT NULL,
    revision   INTEGER NOT NULL,
    place      INTEGER NOT NULL,
    replay     INTEGER NOT NULL,
    reason     TEXT    NOT NULL,
    created_at INTEGER NOT NULL,
    sealed     BLOB    NOT NULL,
    PRIMARY KEY (sink, revision, place)
) STRICT;

CREATE TABLE receipts (
    name       BLOB    NOT NULL,
    tenant     TEXT    NOT NULL,
    created_at INTEGER NOT NULL,
    sealed     BLOB,
    PRIMARY KEY (name, tenant)
) STRICT;
CREATE INDEX receipts_by_tenant ON receipts (tenant, name);
CREATE INDEX receipts_by_time ON receipts (created_at);
