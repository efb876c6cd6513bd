"""Format 2: the record apart from the engine's cache, the ledger of forms, and what polls have given."""

from alembic import op

revision = "2"
down_revision = "1"

POLLING = """
-- How far each polled table or query has been read. `state` is `polling.Place`.
CREATE TABLE ihc.feeds (
    dataset integer NOT NULL REFERENCES ihc.datasets ON DELETE CASCADE,
    feed text NOT NULL,  -- a digest of its address, without the login
    state json NOT NULL,
    polled_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (dataset, feed)
);

-- Digests of the polled rows and of their keys, by which a row that is read again is known.
CREATE TABLE ihc.polled (
    dataset integer NOT NULL,
    mark bytea NOT NULL,
    PRIMARY KEY (dataset, mark)
);
"""

CACHE = """
-- What the engine derived. It is stamped with the engine's version, and rebuilt from the other tables.
CREATE TABLE ihc.outputs (
    dataset integer NOT NULL,
    generation integer NOT NULL,
    batch integer NOT NULL,
    turn integer NOT NULL,
    step smallint NOT NULL,
    engine text NOT NULL,
    content bytea NOT NULL,
    PRIMARY KEY (dataset, generation, batch, turn, step),
    FOREIGN KEY (dataset, generation, batch, turn, step) REFERENCES ihc.stages ON DELETE CASCADE
);
ALTER TABLE ihc.outputs ALTER content SET STORAGE EXTERNAL;
ALTER TABLE ihc.stages DROP output;
DELETE FROM ihc.snapshots;
ALTER TABLE ihc.snapshots ADD engine text NOT NULL;
"""

SPELLINGS = """
-- A stage after the first. By way of negative numbers, since the key is checked row by row.
UPDATE ihc.stages SET step = -step - 1 WHERE step > 0;
UPDATE ihc.stages SET step = -step WHERE step < 0;
INSERT INTO ihc.stages
SELECT dataset, generation, batch, turn, 1, 'spellings', 0, json_build_object('sample',
    json_build_array()), finished_at
FROM ihc.stages WHERE step = 0;

-- The ledger of forms, append-only: what holds for a value of a column, in every row.
CREATE TABLE ihc.spellings (
    dataset integer NOT NULL,
    generation integer NOT NULL,
    col integer NOT NULL,
    batch integer NOT NULL,
    turn integer NOT NULL,
    value text NOT NULL,
    form text,  -- NULL where it stays as it came
    suggestion text,
    kind text NOT NULL,  -- spelling, format, placeholder, typo or decision
    reason text NOT NULL,  -- empty where nothing holds for it any more
    confidence double precision NOT NULL
);
CREATE INDEX ON ihc.spellings (dataset, generation, col);

-- People's decisions on values, append-only. A turn may have these, decisions on cells, or both.
CREATE TABLE ihc.meanings (
    dataset integer NOT NULL REFERENCES ihc.datasets ON DELETE CASCADE,
    batch integer NOT NULL,
    turn integer NOT NULL,
    col integer NOT NULL,
    value text NOT NULL,
    means text NOT NULL,
    decided_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON ihc.meanings (dataset, batch, turn);

-- The last word on each value up to a batch (NULL for all of them).
CREATE FUNCTION ihc.forms(of_dataset integer, as_of integer)
RETURNS SETOF ihc.spellings LANGUAGE sql STABLE AS $$
    SELECT * FROM (
        SELECT DISTINCT ON (col, value) spellings.*
        FROM ihc.spellings JOIN ihc.datasets ON id = dataset AND datasets.generation = spellings.generation
        WHERE dataset = of_dataset AND (as_of IS NULL OR batch <= as_of)
        ORDER BY col, value, batch DESC, turn DESC
    ) AS last WHERE reason <> ''
$$;

-- The same, each with the cleaned rows that hold the value. It reads them all.
CREATE FUNCTION ihc.variants(of_dataset integer)
RETURNS TABLE (col integer, value text, form text, suggestion text, kind text, reason text, confidence float,
               batch integer, rows bigint[])
LANGUAGE sql STABLE AS $$
    WITH forms AS MATERIALIZED (SELECT * FROM ihc.forms(of_dataset, NULL)),
    held AS (
        SELECT forms.col, forms.value, array_agg(row ORDER BY row) AS rows
        FROM ihc.observed CROSS JOIN (SELECT DISTINCT col FROM forms) AS spelled
        JOIN forms ON (forms.col, forms.value) = (spelled.col, cells[spelled.col + 1])
        WHERE observed.dataset = of_dataset
          AND row < (SELECT max(first_row + rows) FROM ihc.finished_batches WHERE dataset = of_dataset)
        GROUP BY 1, 2
    )
    SELECT col, value, form, suggestion, kind, reason, confidence, batch, rows FROM forms
        JOIN held USING (col, value)
$$;

ALTER TABLE ihc.verdicts ADD cause text NOT NULL DEFAULT 'context';  -- or placeholder, typo or rule
UPDATE ihc.verdicts SET cause = CASE WHEN strpos(reasons, 'misspelling') > 0 THEN 'typo' ELSE 'rule' END
FROM (SELECT ctid AS place, detail ->> 'reasons' AS reasons FROM ihc.verdicts WHERE kind = 'repair') AS told
WHERE ctid = place AND reasons ~ 'a misspelling of|breaks the rule|it fails';

CREATE OR REPLACE VIEW ihc.ledger AS
SELECT dataset, row, col, batch, turn, kind, value, suggestion, confidence, model, evidence, detail, cause
FROM ihc.verdicts JOIN ihc.datasets ON id = dataset AND datasets.generation = verdicts.generation
UNION ALL
SELECT dataset, row, col, batch, turn, 'decision', value, NULL, 1, NULL, 'a person chose to ' || action, '{}',
       'decision'
FROM ihc.decisions;

-- The queue of cells, and after it that of values. `whole` marks a group that a decision settles for ever.
CREATE FUNCTION ihc.review_groups(of_dataset integer)
RETURNS TABLE (kind text, col integer, old text, new text, rows bigint[], confidence float, doubt float,
               evidence text, whole boolean)
LANGUAGE sql STABLE AS $$
    SELECT *, false FROM ihc.review_queue(of_dataset)
    UNION ALL
    SELECT CASE WHEN form IS NULL THEN 'suggestion' ELSE 'repair' END, col, value, coalesce(form,
        suggestion), rows,
           confidence,
           round((cardinality(rows) * CASE WHEN form IS NULL THEN confidence ELSE 1 - confidence
               END)::numeric, 6),
           'it ' || reason, true
    FROM ihc.variants(of_dataset) WHERE kind <> 'decision' AND coalesce(form, suggestion) IS NOT NULL
$$;
"""


TYPES = """
ALTER TABLE ihc.sources ADD types bytea;  -- an Arrow schema, if the source states one

-- For rows from a format with types: what each cell was. See store/kinds.py.
CREATE TABLE ihc.kinds (
    dataset integer NOT NULL REFERENCES ihc.datasets ON DELETE CASCADE,
    first_row bigint NOT NULL,
    rows integer NOT NULL,
    kinds bytea NOT NULL,
    PRIMARY KEY (dataset, first_row)
);
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(POLLING + CACHE + SPELLINGS + TYPES)
