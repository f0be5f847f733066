-- The tables of ../sqlite. Names sort by their bytes, whatever the locale.

-- +goose Up
CREATE TABLE cluster (
    id       BIGINT  PRIMARY KEY CHECK (id = 1),
    history  TEXT    NOT NULL,
    revision BIGINT  NOT NULL,
    mark     BIGINT  NOT NULL
);
INSERT INTO cluster VALUES (1, '', 0, 0);

CREATE TABLE changes (
    revision   BIGINT  PRIMARY KEY,
    mark       BIGINT  NOT NULL,
    follows    BIGINT  NOT NULL,
    created_at BIGINT  NOT NULL,
    sealed     BYTEA   NOT NULL
);

CREATE TABLE keys (
    owner   TEXT    NOT NULL COLLATE "C",
    version BIGINT  NOT NULL,
    active  BIGINT  NOT NULL,
    wrapped BYTEA   NOT NULL,
    PRIMARY KEY (owner, version)
);

CREATE TABLE objects (
    kind   TEXT  NOT NULL COLLATE "C",
    name   TEXT  NOT NULL COLLATE "C",
    tenant TEXT  NOT NULL COLLATE "C",
    sealed BYTEA NOT NULL,
    PRIMARY KEY (kind, name)
);
CREATE INDEX objects_by_tenant ON objects (tenant, kind);

CREATE TABLE secrets (
    tenant          TEXT    NOT NULL COLLATE "C",
    path            TEXT    NOT NULL COLLATE "C",
    id              BYTEA   NOT NULL,
    current_version BIGINT  NOT NULL,
    latest_version  BIGINT  NOT NULL,
    max_versions    BIGINT  NOT NULL,
    vault           TEXT    NOT NULL,
    ttl             BIGINT  NOT NULL,
    timed           BIGINT  NOT NULL,
    created_at      BIGINT  NOT NULL,
    updated_at      BIGINT  NOT NULL,
    revision        BIGINT  NOT NULL,
    sealed_terms    BYTEA,
    staged_version  BIGINT  NOT NULL,
    PRIMARY KEY (tenant, path)
);
CREATE UNIQUE INDEX secrets_by_id ON secrets (tenant, id);

CREATE TABLE secret_reads (
    secret_id BYTEA  PRIMARY KEY,
    read_at   BIGINT NOT NULL
);

CREATE TABLE secret_versions (
    secret_id  BYTEA   NOT NULL,
    version    BIGINT  NOT NULL,
    state      TEXT    NOT NULL,
    created_at BIGINT  NOT NULL,
    created_by TEXT    NOT NULL,
    deleted_at BIGINT  NOT NULL,
    expires_at BIGINT  NOT NULL,
    entry      TEXT    NOT NULL,
    sealed     BYTEA,
    PRIMARY KEY (secret_id, version)
);
CREATE INDEX secret_versions_by_entry ON secret_versions (entry) WHERE entry <> '';

CREATE TABLE seen_entries (
    name    TEXT   PRIMARY KEY COLLATE "C",
    state   TEXT   NOT NULL,
    seen_at BIGINT NOT NULL
);

CREATE TABLE timers (
    kind     TEXT    NOT NULL COLLATE "C",
    subject  TEXT    NOT NULL COLLATE "C",
    due_at   BIGINT  NOT NULL,
    attempts BIGINT  NOT NULL,
    error    TEXT    NOT NULL,
    tenant   TEXT    NOT NULL COLLATE "C",
    path     TEXT    NOT NULL COLLATE "C",
    data     TEXT    NOT NULL,
    PRIMARY KEY (kind, subject)
);
CREATE INDEX timers_by_time ON timers (kind, due_at);
CREATE INDEX timers_by_path ON timers (tenant, path) WHERE path <> '';

CREATE TABLE bundles (
    scope           TEXT    PRIMARY KEY COLLATE "C",
    tenant          TEXT    NOT NULL COLLATE "C",
    current_version BIGINT  NOT NULL,
    revision        BIGINT  NOT NULL,
    kept_from       BIGINT  NOT NULL
);
CREATE INDEX bundles_by_tenant ON bundles (tenant, scope);

CREATE TABLE bundle_versions (
    scope        TEXT    NOT NULL COLLATE "C",
    version      BIGINT  NOT NULL,
    etag         TEXT    NOT NULL,
    deleted      BIGINT  NOT NULL,
    draft        BIGINT  NOT NULL,
    base         BIGINT  NOT NULL,
    revision     BIGINT  NOT NULL,
    created_at   BIGINT  NOT NULL,
    created_by   TEXT    NOT NULL,
    author       TEXT    NOT NULL,
    published_at BIGINT  NOT NULL,
    published_by TEXT    NOT NULL,
    reason       TEXT    NOT NULL,
    outline      BYTEA   NOT NULL,
    sealed_keys  BYTEA   NOT NULL,
    sealed_items BYTEA   NOT NULL,
    PRIMARY KEY (scope, version)
);
CREATE INDEX bundle_versions_by_time ON bundle_versions (published_at, revision);
CREATE INDEX bundle_drafts ON bundle_versions (scope, version) WHERE draft = 1;
-- A draft of 2 is in a rollout.
CREATE INDEX bundles_staged ON bundle_versions (scope) WHERE draft = 2;

CREATE TABLE past_objects (
    tenant     TEXT    NOT NULL COLLATE "C",
    kind       TEXT    NOT NULL COLLATE "C",
    name       TEXT    NOT NULL COLLATE "C",
    revision   BIGINT  NOT NULL,
    created_at BIGINT  NOT NULL,
    sealed     BYTEA   NOT NULL,
    PRIMARY KEY (tenant, kind, name, revision)
);
CREATE INDEX past_objects_by_revision ON past_objects (revision);
CREATE INDEX past_objects_by_time ON past_objects (created_at, revision);

CREATE TABLE snapshots (
    tenant     TEXT    NOT NULL COLLATE "C",
    name       TEXT    NOT NULL COLLATE "C",
    revision   BIGINT  NOT NULL,
    scheduled  BIGINT  NOT NULL,
    created_at BIGINT  NOT NULL,
    created_by TEXT    NOT NULL,
    reason     TEXT    NOT NULL,
    PRIMARY KEY (tenant, name)
);

CREATE TABLE leases (
    name       TEXT    PRIMARY KEY COLLATE "C",
    holder     TEXT    NOT NULL,
    expires_at BIGINT  NOT NULL
);

CREATE TABLE nodes (
    name       TEXT COLLATE "C" PRIMARY KEY,
    version    TEXT NOT NULL,
    revision   BIGINT NOT NULL,
    started_at BIGINT NOT NULL,
    seen_at    BIGINT NOT NULL
);

CREATE TABLE consumers (
    id        TEXT COLLATE "C" PRIMARY KEY,
    tenant    TEXT COLLATE "C" NOT NULL,
    node      TEXT COLLATE "C" NOT NULL,
    connected BIGINT NOT NULL,
    seen_at   BIGINT NOT NULL,
    watch     BYTEA NOT NULL,
    applied   BYTEA,
    failed    BYTEA
);
CREATE INDEX consumers_by_tenant ON consumers (tenant);

CREATE TABLE sinks (
    name          TEXT    PRIMARY KEY COLLATE "C",
    generation    BIGINT  NOT NULL,
    revision      BIGINT  NOT NULL,
    place         BIGINT  NOT NULL,
    failing_since BIGINT  NOT NULL,
    error         TEXT    NOT NULL
);

CREATE TABLE dead_letters (
    sink       TEXT    NOT NULL COLLATE "C",
    revision   BIGINT  NOT NULL,
    place      BIGINT  NOT NULL,
    replay     BIGINT  NOT NULL,
    reason     TEXT    NOT NULL,
    created_at BIGINT  NOT NULL,
    sealed     BYTEA   NOT NULL,
    PRIMARY KEY (sink, revision, place)
);

CREATE TABLE receipts (
    name       BYTEA   NOT NULL,
    tenant     TEXT    NOT NULL COLLATE "C",
    created_at BIGINT  NOT NULL,
    sealed     BYTEA,
    PRIMARY KEY (name, tenant)
);
CREATE INDEX receipts_by_tenant ON receipts (tenant, name);
CREATE INDEX receipts_by_time ON receipts (created_at);
