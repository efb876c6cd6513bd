"""Format 1. Columns are numbered from 0 and batches from 1."""

from alembic import op

revision = "1"
down_revision = None

TABLES = """
CREATE TABLE ihc.datasets (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text NOT NULL UNIQUE,
    header text[] NOT NULL,       -- as the user wrote it
    columns text[] NOT NULL,      -- unique and not blank
    sql_columns text[] NOT NULL,  -- also within PostgreSQL's 63 bytes
    generation integer NOT NULL,  -- the one that readers see
    created_at timestamptz NOT NULL DEFAULT now()
);

-- One result under one set of settings. A replay builds the next beside the current one.
CREATE TABLE ihc.generations (
    dataset integer NOT NULL REFERENCES ihc.datasets ON DELETE CASCADE,
    generation integer NOT NULL,
    settings json NOT NULL,
    flags json NOT NULL,  -- the command line's part in them, with files as paths
    from_batch integer NOT NULL,
    PRIMARY KEY (dataset, generation)
);

CREATE TABLE ihc.sources (
    dataset integer NOT NULL REFERENCES ihc.datasets ON DELETE CASCADE,
    digest text NOT NULL,
    name text NOT NULL,
    path text,
    position text,  -- of the cursor, for rows polled from a database
    first_row bigint NOT NULL,
    rows bigint NOT NULL,
    skipped bigint NOT NULL,  -- the first rows of a file that has grown, which earlier sources hold
    taken_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (dataset, digest)
);

-- What came in, never changed. No foreign key: checking one for each row would double the time of COPY.
CREATE TABLE ihc.observed (
    dataset integer NOT NULL,
    row bigint NOT NULL,
    cells text[] NOT NULL,
    PRIMARY KEY (dataset, row)
);

CREATE TABLE ihc.batches (
    dataset integer NOT NULL REFERENCES ihc.datasets ON DELETE CASCADE,
    batch integer NOT NULL,
    first_row bigint NOT NULL,
    rows bigint NOT NULL,
    PRIMARY KEY (dataset, batch)
);

-- The batch ledger, with each stage's output. Turn 0 is the batch itself; later turns apply decisions.
CREATE TABLE ihc.stages (
    dataset integer NOT NULL,
    generation integer NOT NULL,
    batch integer NOT NULL,
    turn integer NOT NULL,
    step smallint NOT NULL,
    stage text NOT NULL,
    seconds double precision NOT NULL,
    summary json NOT NULL,
    output bytea,
    finished_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (dataset, generation, batch, turn, step),
    FOREIGN KEY (dataset, generation) REFERENCES ihc.generations ON DELETE CASCADE
);
ALTER TABLE ihc.stages ALTER output SET STORAGE EXTERNAL;

CREATE TABLE ihc.snapshots (
    dataset integer NOT NULL,
    generation integer NOT NULL,
    part integer NOT NULL,
    batch integer NOT NULL,
    turn integer NOT NULL,
    content bytea NOT NULL,
    PRIMARY KEY (dataset, generation, part),
    FOREIGN KEY (dataset, generation) REFERENCES ihc.generations ON DELETE CASCADE
);
ALTER TABLE ihc.snapshots ALTER content SET STORAGE EXTERNAL;

-- The engine's half of the repair ledger, append-only.
CREATE TABLE ihc.verdicts (
    dataset integer NOT NULL,
    generation integer NOT NULL,
    row bigint NOT NULL,
    col integer NOT NULL,
    batch integer NOT NULL,
    turn integer NOT NULL,
    kind text NOT NULL,  -- repair, withdrawal, suggestion or kept
    value text,          -- NULL for what came in
    suggestion text,
    confidence double precision NOT NULL,
    model integer,
    evidence text NOT NULL,
    detail json NOT NULL,
    PRIMARY KEY (dataset, generation, row, col, batch, turn)
);

-- People's half, append-only. It belongs to no generation, so no replay can drop it.
CREATE TABLE ihc.decisions (
    dataset integer NOT NULL REFERENCES ihc.datasets ON DELETE CASCADE,
    batch integer NOT NULL,
    turn integer NOT NULL,
    row bigint NOT NULL,
    col integer NOT NULL,
    action text NOT NULL,  -- accept, reject or set
    value text,            -- NULL for what came in
    decided_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (dataset, batch, turn, row, col)
);

CREATE VIEW ihc.ledger AS
SELECT dataset, row, col, batch, turn, kind, value, suggestion, confidence, model, evidence, detail
FROM ihc.verdicts JOIN ihc.datasets ON id = dataset AND datasets.generation = verdicts.generation
UNION ALL
SELECT dataset, row, col, batch, turn, 'decision', value, NULL, 1, NULL, 'a person chose to ' || action, '{}'
FROM ihc.decisions;

-- Each cell's last word up to a batch (NULL for all of them).
CREATE FUNCTION ihc.cells(of_dataset integer, as_of integer)
RETURNS SETOF ihc.ledger LANGUAGE sql STABLE AS $$
    SELECT DISTINCT ON (row, col) * FROM ihc.ledger
    WHERE dataset = of_dataset AND (as_of IS NULL OR batch <= as_of)
    ORDER BY row, col, batch DESC, turn DESC
$$;

-- Identical repairs or suggestions, with `doubt`, the number of their cells that is expected to be wrong now.
CREATE FUNCTION ihc.review_queue(of_dataset integer)
RETURNS TABLE (kind text, col integer, old text, new text, rows bigint[],
               confidence float, doubt float, evidence text)
LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN value IS NULL THEN 'suggestion' ELSE 'repair' END, col, cells[col + 1],
           coalesce(value, suggestion), array_agg(row ORDER BY row), avg(confidence),
           round(sum(CASE WHEN value IS NULL THEN confidence ELSE 1 - confidence END)::numeric, 6)::float,
           (array_agg(evidence ORDER BY row))[1]
    FROM ihc.cells(of_dataset, NULL) JOIN ihc.observed USING (dataset, row)
    WHERE kind <> 'decision' AND coalesce(value, suggestion) IS NOT NULL
    GROUP BY 1, 2, 3, 4
$$;

CREATE VIEW ihc.finished_batches AS
SELECT batches.*
FROM ihc.batches
JOIN ihc.datasets ON id = batches.dataset
JOIN ihc.stages
  ON (stages.dataset, stages.generation, stages.batch) = (id, datasets.generation, batches.batch)
WHERE turn = 0 AND stage = 'repairs';
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(TABLES)
