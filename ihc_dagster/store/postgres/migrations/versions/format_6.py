"""Format 6: feeds of changes, decisions on words, checked caches, cursors and copies."""

from alembic import op

revision = "6"
down_revision = "5"

CHANGES = """
ALTER TABLE ihc.sources
    ADD version_place integer,                       -- the dataset's version column when it was taken
    ADD deleted_place integer,                       -- its deleted column, if the source has that
    ADD last_counts boolean NOT NULL DEFAULT false,  -- a key may come again without a version
    ADD confirmed boolean NOT NULL DEFAULT false,    -- a person agreed to its deletions
    ADD outdated bigint NOT NULL DEFAULT 0,          -- its stored rows that another version overrules
    ADD tombstones bigint NOT NULL DEFAULT 0,        -- its stored rows that delete their key
    ADD rows_before bigint,                          -- the table's rows, if it deleted any of them
    ADD omitted bytea,  -- of a patch: a bit for each cell of its own columns that its row did not bring
    ADD absent bytea,   -- of a patch: a bit for each cell of its stored rows that has never come
    ADD checked integer;  -- the number of the first run of the checks that saw it
UPDATE ihc.sources SET rows_before = first_row - (
    SELECT count(*) FROM ihc.removals WHERE removals.dataset = sources.dataset AND source < number)
WHERE deleted > 0;
UPDATE ihc.sources SET checked = number
WHERE first_row < (SELECT max(first_row + rows) FROM ihc.finished_batches WHERE dataset = sources.dataset);
CREATE INDEX ON ihc.sources (dataset, checked);

-- 0: it was in the table. 1: it was outdated when it came. 2: it is a tombstone.
ALTER TABLE ihc.removals ADD kind smallint NOT NULL DEFAULT 0;

-- The decision is on a word, in every value of the column.
ALTER TABLE ihc.meanings ADD word boolean NOT NULL DEFAULT false;
"""

CACHES = """
DROP TABLE ihc.keys;
CREATE TABLE ihc.keys (
    dataset integer NOT NULL,
    columns integer[] NOT NULL,
    first_row bigint NOT NULL,
    rows integer NOT NULL,
    lowest bytea NOT NULL,
    highest bytea NOT NULL,
    keys bytea NOT NULL,
    checksum bytea NOT NULL,
    PRIMARY KEY (dataset, columns, first_row)
);

ALTER TABLE ihc.outputs ADD checksum bytea;
UPDATE ihc.outputs SET checksum = sha256(content);
ALTER TABLE ihc.outputs ALTER checksum SET NOT NULL;
"""

FOLLOWERS = """
-- The last materialization of an upstream asset that was read. By name, since all may have been refused.
CREATE TABLE ihc.cursors (
    dataset text NOT NULL,
    upstream text NOT NULL,  -- empty for a dataset whose cursor an earlier format left to Dagster
    event bigint NOT NULL,
    event_time double precision NOT NULL,  -- seconds since 1970
    PRIMARY KEY (dataset, upstream)
);
INSERT INTO ihc.cursors
SELECT name, '', 0, extract(epoch FROM coalesce(heard_at, created_at)) FROM ihc.datasets;

-- The marts and the configured sink.
CREATE TABLE ihc.copies (
    dataset integer NOT NULL REFERENCES ihc.datasets ON DELETE CASCADE,
    copy text NOT NULL,
    erasure integer,  -- the dataset's revision after an erasure that has not reached it yet
    erased_at timestamptz,
    failed boolean NOT NULL DEFAULT false,  -- the last attempt to bring it up to date
    PRIMARY KEY (dataset, copy)
);

-- The steps of Dagster runs that have taken their lock, and have not ended.
CREATE TABLE ihc.working_steps (name text PRIMARY KEY);
"""

# A database with a publication refuses to delete from a table that has neither a key nor this.
REPLICA_IDENTITY = """
DO $$
DECLARE
    own regclass;
BEGIN
    FOR own IN
        SELECT pg_class.oid FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
        WHERE nspname = 'ihc' AND relkind = 'r'
          AND NOT EXISTS (SELECT FROM pg_index WHERE indrelid = pg_class.oid AND indisprimary)
    LOOP
        EXECUTE 'ALTER TABLE ' || own || ' REPLICA IDENTITY FULL';
    END LOOP;
END $$;
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(CHANGES + CACHES + FOLLOWERS + REPLICA_IDENTITY)
