-- +goose Up

-- Deleting a batch used to leave the data sets of its members' bootstraps behind.
DELETE FROM datasets WHERE NOT listed AND NOT EXISTS (SELECT 1 FROM jobs WHERE dataset_id = datasets.id);

-- stored is the bytes that count against the owner's limit. memory is what a load takes apart
-- from dataset_columns, and is null where it was never measured.
ALTER TABLE datasets ADD COLUMN stored bigint NOT NULL DEFAULT 0;
ALTER TABLE datasets ADD COLUMN memory bigint;
UPDATE datasets SET stored = length(content);
CREATE INDEX datasets_stored ON datasets (owner, stored);

-- A large table keeps each column apart, so that a call can load only those that it needs.
CREATE TABLE dataset_columns (
    dataset_id uuid NOT NULL REFERENCES datasets ON DELETE CASCADE,
    position   integer NOT NULL,
    name       bytea,
    memory     bigint NOT NULL,
    content    bytea NOT NULL,
    PRIMARY KEY (dataset_id, position)
);
ALTER TABLE dataset_columns ALTER content SET STORAGE EXTERNAL;

-- worker is the process that made the latest attempt. reads lists the positions of the columns
-- that the job needs, and is null for all. arrival times the request up to its acceptance.
ALTER TABLE jobs ADD COLUMN stored bigint NOT NULL DEFAULT 0;
ALTER TABLE jobs ADD COLUMN worker uuid;
ALTER TABLE jobs ADD COLUMN reads json;
ALTER TABLE jobs ADD COLUMN arrival json;
UPDATE jobs SET stored = length(request::text) + coalesce(length(result::text), 0)
    + (SELECT coalesce(sum(length(content)), 0) FROM paths WHERE fit_id = jobs.id)
    + (SELECT coalesce(sum(length(content)), 0) FROM appends WHERE fit_id = jobs.id)
    + (SELECT coalesce(sum(length(content::text)), 0) FROM covariances WHERE fit_id = jobs.id);
CREATE INDEX jobs_stored ON jobs (owner, stored);
CREATE INDEX jobs_in_turn ON jobs (lane, owner, crashes DESC, id) WHERE ticket IS NOT NULL;
CREATE INDEX jobs_failed ON jobs (owner, id) WHERE status = 'failed';

-- subject is the job or data set whose deletion erases the reply. A reply that is computed again
-- has no body, and revision says how many appends its fit had had.
ALTER TABLE replies ADD COLUMN subject uuid;
ALTER TABLE replies ADD COLUMN revision integer;
CREATE INDEX replies_by_subject ON replies (subject, revision) WHERE subject IS NOT NULL;

-- The filter's state at a revision, kept for as long as a reply may be computed again from it.
CREATE TABLE checkpoints (
    fit_id   uuid NOT NULL REFERENCES fits ON DELETE CASCADE,
    revision integer NOT NULL,
    resume   bytea NOT NULL,
    PRIMARY KEY (fit_id, revision)
);

-- One row, which is rewritten to learn whether the database takes writes.
CREATE TABLE probe (writes bigint NOT NULL);
INSERT INTO probe VALUES (0);
