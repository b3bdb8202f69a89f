-- Times are Unix milliseconds. Both dialects have the same tables, so one set of queries serves them.

CREATE TABLE orgs (
    id TEXT PRIMARY KEY,
    slug TEXT NOT NULL UNIQUE,
    created_at BIGINT NOT NULL
);

CREATE TABLE api_keys (
    id TEXT PRIMARY KEY,
    org_id TEXT NOT NULL REFERENCES orgs (id),
    name TEXT NOT NULL,
    role TEXT NOT NULL CHECK (role IN ('viewer', 'editor', 'admin', 'owner')),
    -- SHA-256 of the whole key.
    hash BLOB NOT NULL,
    -- A JSON list of slugs. NULL means every source.
    sources TEXT,
    created_by TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT,
    revoked_at BIGINT
);
CREATE INDEX api_keys_by_org ON api_keys (org_id, created_at, id);

CREATE TABLE sources (
    id TEXT PRIMARY KEY,
    org_id TEXT NOT NULL REFERENCES orgs (id),
    slug TEXT NOT NULL,
    execute_disabled BIGINT NOT NULL DEFAULT 0,
    -- Raised by every change of release, which makes concurrent ones take turns.
    revision BIGINT NOT NULL DEFAULT 0,
    created_at BIGINT NOT NULL,
    UNIQUE (org_id, slug)
);

CREATE TABLE secrets (
    source_id TEXT NOT NULL REFERENCES sources (id),
    environment TEXT NOT NULL,
    name TEXT NOT NULL,
    -- Which secret key sealed the value.
    key_id TEXT NOT NULL,
    sealed BLOB NOT NULL,
    updated_by TEXT NOT NULL,
    updated_at BIGINT NOT NULL,
    PRIMARY KEY (source_id, environment, name)
);

CREATE TABLE bundles (
    id TEXT PRIMARY KEY,
    source_id TEXT NOT NULL REFERENCES sources (id),
    environment TEXT NOT NULL,
    digest TEXT NOT NULL,
    status TEXT NOT NULL CHECK (status IN ('generated', 'active', 'superseded')),
    -- JSON: what it was made from, and by whom.
    provenance TEXT NOT NULL,
    -- JSON: the compiler's warnings.
    warnings TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    promoted_at BIGINT,
    CHECK ((status = 'generated') = (promoted_at IS NULL))
);
CREATE UNIQUE INDEX one_active_bundle ON bundles (source_id, environment) WHERE status = 'active';
CREATE INDEX bundles_by_source ON bundles (source_id, created_at, id);
CREATE INDEX bundles_by_digest ON bundles (digest);

-- A stack for each environment: a promotion pushes, and a rollback pops.
CREATE TABLE releases (
    source_id TEXT NOT NULL REFERENCES sources (id),
    environment TEXT NOT NULL,
    revision BIGINT NOT NULL,
    bundle_id TEXT NOT NULL REFERENCES bundles (id) ON DELETE CASCADE,
    PRIMARY KEY (source_id, environment, revision)
);

-- Signatures and tokens that work once, kept until they would be refused as too old anyway.
CREATE TABLE spent (
    id TEXT PRIMARY KEY,
    expires_at BIGINT NOT NULL
);

-- Changes, runs and searches. The columns are what lists filter by, and `record` is the whole as JSON.
CREATE TABLE audit (
    id TEXT PRIMARY KEY,
    org_id TEXT NOT NULL,
    kind TEXT NOT NULL,
    source TEXT,
    environment TEXT,
    caller_id TEXT NOT NULL,
    status TEXT NOT NULL,
    at BIGINT NOT NULL,
    -- Set while a run is under way: when it must be over.
    ends_by BIGINT,
    -- The one attempt at the run that may journal a write.
    attempt BIGINT NOT NULL DEFAULT 0,
    record TEXT NOT NULL
);
CREATE INDEX audit_by_org ON audit (org_id, kind, at, id);
CREATE INDEX audit_by_source ON audit (org_id, source, kind, at, id);
CREATE INDEX audit_by_caller ON audit (org_id, caller_id, kind, at, id);
CREATE INDEX audit_not_ok ON audit (org_id, kind, status, at, id) WHERE status <> 'succeeded';
CREATE INDEX audit_under_way ON audit (ends_by) WHERE ends_by IS NOT NULL;

-- The writes of runs that are under way. A finished run has them in its record.
CREATE TABLE journal (
    run_id TEXT NOT NULL REFERENCES audit (id) ON DELETE CASCADE,
    seq BIGINT NOT NULL,
    -- JSON.
    entry TEXT NOT NULL,
    PRIMARY KEY (run_id, seq)
);

-- Counts of finished runs, so that charts never read the records.
CREATE TABLE run_counts (
    org_id TEXT NOT NULL,
    -- The start of five minutes.
    at BIGINT NOT NULL,
    source TEXT NOT NULL,
    environment TEXT NOT NULL,
    -- An error code, or empty.
    error TEXT NOT NULL,
    -- The duration, in steps of half a doubling.
    latency BIGINT NOT NULL,
    runs BIGINT NOT NULL,
    frustrated BIGINT NOT NULL,
    PRIMARY KEY (org_id, at, source, environment, error, latency)
);

-- Calls by day, so that the impact of a release never reads the records.
CREATE TABLE call_counts (
    source_id TEXT NOT NULL,
    environment TEXT NOT NULL,
    day BIGINT NOT NULL,
    operation TEXT NOT NULL,
    caller_id TEXT NOT NULL,
    caller_name TEXT NOT NULL,
    calls BIGINT NOT NULL,
    last_run_id TEXT NOT NULL,
    PRIMARY KEY (source_id, environment, day, operation, caller_id)
);

-- What scripts saw and asked for. The id is that of a run, an approval, a proposal or a workflow.
CREATE TABLE recordings (
    id TEXT PRIMARY KEY,
    -- An earlier attempt at a run never replaces what a later one kept.
    attempt BIGINT NOT NULL,
    key_id TEXT NOT NULL,
    sealed BLOB NOT NULL,
    -- NULL for a workflow's, which lasts as long as the workflow.
    expires_at BIGINT
);
CREATE INDEX recordings_by_expiry ON recordings (expires_at);

CREATE TABLE approvals (
    id TEXT PRIMARY KEY,
    org_id TEXT NOT NULL REFERENCES orgs (id),
    source TEXT NOT NULL,
    environment TEXT NOT NULL,
    run_id TEXT NOT NULL UNIQUE,
    caller_id TEXT NOT NULL,
    -- JSON: who asks for what. The arguments are sealed among the recordings.
    request TEXT NOT NULL,
    status TEXT NOT NULL CHECK (status IN ('pending', 'approved', 'denied')),
    decided_by TEXT,
    decided_at BIGINT,
    reason TEXT,
    -- The one run that may go on from the pause.
    resumed_run_id TEXT,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    CHECK (status <> 'pending' OR resumed_run_id IS NULL)
);
CREATE INDEX approvals_by_org ON approvals (org_id, created_at, id);

-- Every version of every workflow.
CREATE TABLE workflows (
    source_id TEXT NOT NULL REFERENCES sources (id),
    name TEXT NOT NULL,
    version BIGINT NOT NULL,
    -- JSON: the script, its input and the assertions.
    definition TEXT NOT NULL,
    saved_by TEXT NOT NULL,
    saved_at BIGINT NOT NULL,
    PRIMARY KEY (source_id, name, version)
);

CREATE TABLE proposals (
    id TEXT PRIMARY KEY,
    source_id TEXT NOT NULL REFERENCES sources (id),
    name TEXT NOT NULL,
    -- The version that it changes, or 0 for a new workflow.
    base_version BIGINT NOT NULL,
    definition TEXT NOT NULL,
    -- JSON: why it was made, and what validation found.
    review TEXT NOT NULL,
    proposed_by TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    applied_version BIGINT
);
CREATE INDEX proposals_by_source ON proposals (source_id, created_at, id);

-- The last reading of each back end's catalogue.
CREATE TABLE syncs (
    source_id TEXT NOT NULL REFERENCES sources (id),
    environment TEXT NOT NULL,
    tried_at BIGINT NOT NULL,
    -- The last reading that worked, and the bundle that it made.
    read_at BIGINT,
    bundle_id TEXT REFERENCES bundles (id) ON DELETE SET NULL,
    PRIMARY KEY (source_id, environment)
);
