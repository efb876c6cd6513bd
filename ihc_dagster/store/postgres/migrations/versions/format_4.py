"""Format 4: rows in blocks, versions of rows, columns that change, and what became of each delivery."""

from alembic import op

revision = "4"
down_revision = "3"

DELIVERIES = """
DELETE FROM ihc.outputs;
DELETE FROM ihc.snapshots;

ALTER TABLE ihc.datasets
    ADD former json NOT NULL DEFAULT '{}',     -- the places of columns by names that they no longer have
    ADD lost integer[] NOT NULL DEFAULT '{}',  -- the columns that the latest delivery did not have
    ADD terms json NOT NULL DEFAULT '{}',      -- its mode and schema
    ADD revision integer NOT NULL DEFAULT 0,   -- raised whenever rows are numbered anew
    ADD heard_at timestamptz;                  -- when a delivery last came
UPDATE ihc.datasets SET heard_at = (SELECT max(taken_at) FROM ihc.sources WHERE dataset = id);

ALTER TABLE ihc.generations ADD width integer;  -- the columns that it begins with
UPDATE ihc.generations SET width = cardinality(columns) FROM ihc.datasets WHERE id = dataset;
ALTER TABLE ihc.generations ALTER width SET NOT NULL;

ALTER TABLE ihc.kinds ADD width integer;
UPDATE ihc.kinds SET width = cardinality(columns) FROM ihc.datasets WHERE id = dataset;
ALTER TABLE ihc.kinds ALTER width SET NOT NULL;

ALTER TABLE ihc.batches ADD closed_at timestamptz NOT NULL DEFAULT now();
CREATE INDEX ON ihc.batches (dataset, (first_row + rows));

ALTER TABLE ihc.sources REPLICA IDENTITY FULL;  -- A publication refuses an update of a table without a key.
ALTER TABLE ihc.sources
    DROP CONSTRAINT sources_pkey,
    ADD number integer,                         -- from 1, in the order in which they apply
    ADD mode text NOT NULL DEFAULT 'append',
    ADD named boolean NOT NULL DEFAULT false,   -- the same name again replaces it
    ADD header text[],                          -- its own
    ADD places integer[],                       -- the dataset's column for each of those
    ADD width integer,                          -- the dataset's columns after it
    ADD changes text[] NOT NULL DEFAULT '{}',   -- of the columns, in words
    ADD holds bytea,  -- the version that each of its rows is; NULL if it stored them all
    ADD given bigint,                           -- its rows, unchanged ones too
    ADD updated bigint NOT NULL DEFAULT 0,
    ADD deleted bigint NOT NULL DEFAULT 0,
    ADD gaps bigint[] NOT NULL DEFAULT '{}';    -- where erased rows stood among its own
UPDATE ihc.sources
SET number = numbered.number, header = datasets.header, width = cardinality(columns), given = rows,
    places = ARRAY(SELECT generate_series(0, cardinality(columns) - 1))
FROM ihc.datasets,
     (SELECT dataset, digest, row_number() OVER (PARTITION BY dataset
     ORDER BY first_row, rows, taken_at) AS number
      FROM ihc.sources) AS numbered
WHERE id = sources.dataset AND (numbered.dataset, numbered.digest) = (sources.dataset, sources.digest);
ALTER TABLE ihc.sources ADD PRIMARY KEY (dataset, number), REPLICA IDENTITY DEFAULT;
CREATE INDEX ON ihc.sources (dataset, digest);
CREATE INDEX ON ihc.sources (dataset, (first_row + rows));

-- Versions that a source has replaced or deleted. They leave the table with a batch, and stay in the blocks.
CREATE TABLE ihc.removals (
    dataset integer NOT NULL,
    row bigint NOT NULL,
    successor bigint NOT NULL,  -- -1 for a row that is deleted
    source integer NOT NULL,
    batch integer,  -- NULL while its window is open
    PRIMARY KEY (dataset, row)
);
CREATE INDEX ON ihc.removals (dataset, batch);

-- The rows of retracted sources, which only `erase` and `drop` remove.
CREATE TABLE ihc.retracted (
    dataset integer NOT NULL,
    source text NOT NULL,
    header text[] NOT NULL,
    cells text[] NOT NULL
);

-- Deliveries that are not among the sources. By name, since a first file can be refused too.
CREATE TABLE ihc.notices (
    id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    dataset text NOT NULL,
    source text NOT NULL,
    status text NOT NULL,  -- refused, held, confirmed or retracted
    reason text NOT NULL,
    rows bigint,
    kept_at text,          -- where the inbox has put the file
    open boolean NOT NULL, -- it still needs a person
    noted_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON ihc.notices (dataset) WHERE open;

-- Two caches: a column of the blocks by itself, and the rows that are in quarantine as of the last marts.
CREATE TABLE ihc.keys (
    dataset integer NOT NULL,
    col integer NOT NULL,
    first_row bigint NOT NULL,
    rows integer NOT NULL,
    lowest text COLLATE "C" NOT NULL,
    highest text COLLATE "C" NOT NULL,
    keys bytea NOT NULL,
    PRIMARY KEY (dataset, col, first_row)
);
CREATE TABLE ihc.quarantined (dataset integer NOT NULL, row bigint NOT NULL, key text, reason text NOT NULL);
CREATE INDEX ON ihc.quarantined (dataset);
"""

LEDGERS = """
ALTER TABLE ihc.verdicts ADD old text;  -- what came in
UPDATE ihc.verdicts SET old = cells[col + 1] FROM ihc.observed
WHERE (observed.dataset, observed.row) = (verdicts.dataset, verdicts.row);
CREATE INDEX ON ihc.verdicts (dataset, generation, batch);

ALTER TABLE ihc.decisions ADD old text;  -- Those of turn 0 are carried over from a row's earlier version.
UPDATE ihc.decisions SET old = cells[col + 1] FROM ihc.observed
WHERE (observed.dataset, observed.row) = (decisions.dataset, decisions.row);

-- The rows that hold a value of `ihc.spellings`: a batch's own, and all so far when it has a new line on it.
CREATE TABLE ihc.spelled (
    dataset integer NOT NULL,
    generation integer NOT NULL,
    col integer NOT NULL,
    batch integer NOT NULL,
    value text NOT NULL,
    rows bigint[] NOT NULL
);
CREATE INDEX ON ihc.spelled (dataset, generation);
INSERT INTO ihc.spelled
SELECT dataset, generation, col, batch, value, array_agg(row)
FROM (SELECT DISTINCT dataset, generation, col, value FROM ihc.spellings) AS listed
JOIN (SELECT dataset, row, col, cells[col + 1] AS value
      FROM ihc.observed JOIN (SELECT DISTINCT dataset, col FROM ihc.spellings) AS columns USING (dataset)
     ) AS cells USING (dataset, col, value),
LATERAL (SELECT batch FROM ihc.batches WHERE dataset = listed.dataset AND first_row + rows > row
         ORDER BY first_row + rows, batch LIMIT 1) AS arrived
GROUP BY dataset, generation, col, batch, value;

CREATE OR REPLACE VIEW ihc.ledger AS
SELECT dataset, row, col, batch, turn, kind, value, suggestion, confidence, model, evidence,
detail, cause, old
FROM ihc.verdicts JOIN ihc.datasets ON id = dataset AND datasets.generation = verdicts.generation
UNION ALL
SELECT dataset, row, col, batch, turn, 'decision', value, NULL, 1, NULL, 'a person chose to ' || action, '{}',
       'decision', old
FROM ihc.decisions;

CREATE FUNCTION ihc.last_finished(of_dataset integer) RETURNS integer LANGUAGE sql STABLE AS $$
    SELECT batch FROM ihc.stages
    WHERE dataset = of_dataset AND generation = (SELECT generation FROM ihc.datasets WHERE id = of_dataset)
      AND stage = 'repairs' ORDER BY batch DESC LIMIT 1
$$;

-- The versions that have left the table, up to a batch (NULL for the last that is finished).
CREATE FUNCTION ihc.removed(of_dataset integer, as_of integer) RETURNS SETOF bigint LANGUAGE sql STABLE AS $$
    SELECT row FROM ihc.removals
    WHERE dataset = of_dataset AND batch <= (SELECT coalesce(as_of, ihc.last_finished(of_dataset)))
$$;

CREATE OR REPLACE FUNCTION ihc.cells(of_dataset integer, as_of integer)
RETURNS SETOF ihc.ledger LANGUAGE sql STABLE AS $$
    SELECT DISTINCT ON (row, col) * FROM ihc.ledger
    WHERE dataset = of_dataset AND (as_of IS NULL OR batch <= as_of)
      AND NOT EXISTS (SELECT FROM ihc.removals WHERE dataset = of_dataset AND row = ledger.row
                      AND batch <= (SELECT coalesce(as_of, ihc.last_finished(of_dataset))) OFFSET 0)
    ORDER BY row, col, batch DESC, turn DESC
$$;

CREATE OR REPLACE FUNCTION ihc.review_queue(of_dataset integer)
RETURNS TABLE (kind text, col integer, old text, new text, rows bigint[],
               confidence float, doubt float, evidence text)
LANGUAGE sql STABLE AS $$
    SELECT CASE WHEN value IS NULL THEN 'suggestion' ELSE 'repair' END, col, old,
           coalesce(value, suggestion), array_agg(row ORDER BY row), avg(confidence),
           round(sum(CASE WHEN value IS NULL THEN confidence ELSE 1 - confidence END)::numeric, 6)::float,
           (array_agg(evidence ORDER BY row))[1]
    FROM ihc.cells(of_dataset, NULL)
    WHERE kind <> 'decision' AND coalesce(value, suggestion) IS NOT NULL
    GROUP BY 1, 2, 3, 4
$$;
"""

BLOCKS = """
-- What came in, never changed, some rows of one source to a block. Each cell ends in U+001F and the token,
-- and each row in one more cell: U+001E and the token. The token is empty unless a cell holds either.
CREATE TABLE ihc.blocks (
    dataset integer NOT NULL,
    first_row bigint NOT NULL,
    rows integer NOT NULL,
    width integer NOT NULL,
    bytes integer NOT NULL,
    token text NOT NULL,
    cells text NOT NULL,
    PRIMARY KEY (dataset, first_row)
);
DO $$ BEGIN
    ALTER TABLE ihc.blocks ALTER cells SET COMPRESSION lz4;
EXCEPTION WHEN feature_not_supported THEN NULL;
END $$;

INSERT INTO ihc.blocks
SELECT dataset, min(row), count(*), max(cardinality(cells)), sum(bytes), token,
       string_agg(array_to_string(cells || ARRAY[chr(30) || token, ''], chr(31) || token), '' ORDER BY row)
FROM (SELECT *, CASE WHEN bool_or(odd) OVER (PARTITION BY dataset, source, stretch, load)
                     THEN (SELECT md5(random()::text)) ELSE '' END AS token
      FROM (SELECT *, sum(bytes) OVER (PARTITION BY dataset, source, stretch ORDER BY row) / 4000000 AS load
            FROM (SELECT observed.*, number AS source, row / 1024 AS stretch,
                         octet_length(array_to_string(cells, ',')) + 3 AS bytes,
                         array_to_string(cells, '') ~ '[\\x1e\\x1f]' AS odd
                  FROM ihc.sources JOIN ihc.observed
                    ON observed.dataset = sources.dataset AND row >= first_row AND row < first_row + rows
                 ) AS sized) AS loaded) AS marked
GROUP BY dataset, source, stretch, load, token;

DROP TABLE ihc.observed;

CREATE FUNCTION ihc.lines(block ihc.blocks) RETURNS TABLE ("row" bigint, cells text[])
LANGUAGE sql IMMUTABLE AS $$
    SELECT block.first_row + place - 1, (string_to_array(line, chr(31) || block.token))[:block.width]
    FROM string_to_table(block.cells, chr(30) || block.token || chr(31) || block.token)
         WITH ORDINALITY AS lines (line, place)
    WHERE place <= block.rows
$$;

CREATE VIEW ihc.observed AS SELECT dataset, lines.* FROM ihc.blocks, ihc.lines(blocks) AS lines;

-- The cleaned versions that have come, gone or may read otherwise since a batch and a turn.
CREATE FUNCTION ihc.changed_rows(of_dataset integer, since_batch integer, since_turn integer)
RETURNS SETOF bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    old_rows bigint := coalesce(
        (SELECT first_row + rows FROM ihc.batches WHERE (dataset, batch) = (of_dataset, since_batch)), 0);
    all_rows bigint := (SELECT first_row + rows FROM ihc.batches
                        WHERE (dataset, batch) = (of_dataset, (SELECT ihc.last_finished(of_dataset))));
    own integer := (SELECT generation FROM ihc.datasets WHERE id = of_dataset);
BEGIN
    RETURN QUERY SELECT generate_series(old_rows, all_rows - 1);
    IF old_rows > 0 THEN
        RETURN QUERY
        SELECT row FROM ihc.ledger
        WHERE dataset = of_dataset AND batch >= since_batch AND (batch, turn) > (since_batch, since_turn)
          AND row < old_rows
        UNION
        SELECT row FROM ihc.removals WHERE dataset = of_dataset AND batch > since_batch AND row < old_rows
        UNION
        SELECT row FROM ihc.spelled, unnest(rows) AS row
        WHERE (dataset, generation) = (of_dataset, own) AND row < old_rows
          AND ((col, value) IN (SELECT col, value FROM ihc.spellings
          WHERE (dataset, generation) = (of_dataset, own)
                                AND (batch, turn) > (since_batch, since_turn))) IS TRUE;
    END IF;
END $$;

CREATE OR REPLACE FUNCTION ihc.variants(of_dataset integer)
RETURNS TABLE (col integer, value text, form text, suggestion text, kind text, reason text, confidence float,
               batch integer, rows bigint[])
LANGUAGE sql STABLE AS $$
    WITH held AS MATERIALIZED (
        SELECT col, value, array_agg(DISTINCT found.row ORDER BY found.row) AS rows
        FROM ihc.spelled, unnest(rows) AS found (row)
        WHERE (dataset, generation) = (of_dataset, (SELECT generation FROM ihc.datasets
        WHERE id = of_dataset))
          AND batch <= (SELECT ihc.last_finished(of_dataset))
          AND NOT EXISTS (SELECT FROM ihc.removals WHERE dataset = of_dataset AND row = found.row
                          AND batch <= (SELECT ihc.last_finished(of_dataset)) OFFSET 0)
        GROUP BY 1, 2
    )
    SELECT col, value, form, suggestion, kind, reason, confidence, batch, rows
    FROM ihc.forms(of_dataset, NULL) FULL JOIN held USING (col, value)  -- FULL rules out a nested loop.
    WHERE (reason IS NOT NULL AND rows IS NOT NULL) IS TRUE
$$;
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(DELIVERIES + LEDGERS + BLOCKS)
