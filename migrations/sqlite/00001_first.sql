-- +goose Up

-- Times are ISO 8601 text in UTC, with milliseconds.

-- A data set that is not listed was sent inside a request, or was deleted while fits still use it.
CREATE TABLE datasets (
    id         text PRIMARY KEY,
    owner      text NOT NULL,
    name       text NOT NULL,
    listed     boolean NOT NULL,
    summary    text,
    created_at text NOT NULL,
    content    blob NOT NULL
);
CREATE INDEX datasets_by_owner ON datasets (owner, id) WHERE listed;

-- ticket is the River job that will start this one, and is null unless it waits in the queue.
-- lease_until is when its worker counts as dead. pending counts the members that have not ended.
CREATE TABLE jobs (
    id          text PRIMARY KEY,
    owner       text NOT NULL,
    kind        text NOT NULL,
    status      text NOT NULL CHECK (status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')),
    dataset_id  text REFERENCES datasets,
    fit_id      text REFERENCES jobs ON DELETE CASCADE,
    parent_id   text REFERENCES jobs ON DELETE CASCADE,
    position    integer NOT NULL,
    label       text NOT NULL,
    members     integer NOT NULL,
    pending     integer NOT NULL,
    lane        text NOT NULL,
    bytes       integer NOT NULL,
    ticket      integer,
    lease_until text,
    attempt     integer NOT NULL DEFAULT 0,
    crashes     integer NOT NULL DEFAULT 0,
    created_at  text NOT NULL,
    queued_at   text NOT NULL,
    started_at  text,
    finished_at text,
    request     text NOT NULL,
    progress    text,
    result      text,
    error       text
);
CREATE INDEX jobs_by_owner ON jobs (owner, id) WHERE parent_id IS NULL;
CREATE INDEX jobs_by_parent ON jobs (parent_id, id) WHERE parent_id IS NOT NULL;
CREATE INDEX jobs_by_fit ON jobs (fit_id) WHERE fit_id IS NOT NULL;
CREATE INDEX jobs_by_dataset ON jobs (dataset_id) WHERE dataset_id IS NOT NULL;
CREATE INDEX jobs_waiting ON jobs (owner) WHERE ticket IS NOT NULL;
CREATE INDEX jobs_running ON jobs (id) WHERE status = 'running';

-- One row for each fit that succeeded. revision counts the batches of rows appended to it.
-- path_rows is how many rows the stored paths hold, and smoothed says whether their smoothed
-- columns take in every appended row. resume is the filter's state after the last row.
CREATE TABLE fits (
    id             text PRIMARY KEY REFERENCES jobs ON DELETE CASCADE,
    family         text NOT NULL,
    converged      boolean NOT NULL,
    log_likelihood real NOT NULL,
    n_obs          integer NOT NULL,
    aic            real NOT NULL,
    bic            real NOT NULL,
    revision       integer NOT NULL DEFAULT 0,
    path_rows      integer NOT NULL,
    smoothed       boolean NOT NULL,
    updated_at     text NOT NULL,
    resume         blob
);

CREATE TABLE estimates (
    fit_id    text NOT NULL REFERENCES fits ON DELETE CASCADE,
    position  integer NOT NULL,
    name      text NOT NULL,
    role      text NOT NULL CHECK (role IN ('free', 'fixed', 'derived')),
    estimate  real,
    std_error real,
    lower     real,
    upper     real,
    PRIMARY KEY (fit_id, position)
);

CREATE TABLE covariances (
    fit_id  text NOT NULL REFERENCES fits ON DELETE CASCADE,
    kind    text NOT NULL,
    content text NOT NULL,
    PRIMARY KEY (fit_id, kind)
);

-- Rows first_row up to end_row of the filter table. They refer to the job, because those of a
-- long series are written before the fit commits.
CREATE TABLE paths (
    fit_id    text NOT NULL REFERENCES jobs ON DELETE CASCADE,
    first_row integer NOT NULL,
    end_row   integer NOT NULL,
    content   blob NOT NULL,
    PRIMARY KEY (fit_id, first_row)
);

CREATE TABLE appends (
    fit_id   text NOT NULL REFERENCES fits ON DELETE CASCADE,
    revision integer NOT NULL,
    content  blob NOT NULL,
    PRIMARY KEY (fit_id, revision)
);

CREATE TABLE replies (
    owner           text NOT NULL,
    idempotency_key text NOT NULL,
    fingerprint     text NOT NULL,
    status          integer NOT NULL,
    location        text NOT NULL,
    content_type    text NOT NULL,
    created_at      text NOT NULL,
    body            blob,
    PRIMARY KEY (owner, idempotency_key)
);
CREATE INDEX replies_by_age ON replies (created_at);
