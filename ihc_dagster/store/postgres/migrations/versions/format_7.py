"""Format 7: reviewers, rounds and undoing; a dataset's cluster; and an inbox in object storage."""

from alembic import op

revision = "7"
down_revision = "6"

# A round is one act of a reviewer. Several rounds may share a turn, which is one pass of the engine.
ROUNDS = """
CREATE SEQUENCE ihc.rounds;
ALTER TABLE ihc.decisions
    ADD round bigint NOT NULL DEFAULT 0,
    ADD reviewer text,  -- NULL in a decision from an earlier format
    ADD undoes bigint;  -- the round that this one takes back. The action `undo` leaves the cell undecided.
ALTER TABLE ihc.meanings
    ADD round bigint NOT NULL DEFAULT 0,
    ADD reviewer text,
    ADD undoes bigint,
    ALTER means DROP NOT NULL;  -- NULL leaves the value undecided

CREATE TEMPORARY TABLE numbered ON COMMIT DROP AS
SELECT dataset, batch, turn, row_number() OVER (ORDER BY dataset, batch, turn) AS round
FROM (SELECT dataset, batch, turn FROM ihc.decisions WHERE turn > 0
      UNION SELECT dataset, batch, turn FROM ihc.meanings) AS turns;
UPDATE ihc.decisions AS old SET round = numbered.round FROM numbered
WHERE (old.dataset, old.batch, old.turn) = (numbered.dataset, numbered.batch, numbered.turn);
UPDATE ihc.meanings AS old SET round = numbered.round FROM numbered
WHERE (old.dataset, old.batch, old.turn) = (numbered.dataset, numbered.batch, numbered.turn);
SELECT setval('ihc.rounds', (SELECT count(*) + 1 FROM numbered), false);

CREATE INDEX ON ihc.decisions (dataset, round);
CREATE INDEX ON ihc.meanings (dataset, round);
"""

SUGGESTIONS = """
-- Of a value that has a form and a suggestion. Its `reason` and `confidence` are those of the form.
ALTER TABLE ihc.spellings ADD suggestion_reason text, ADD suggestion_confidence double precision;
"""

DEPLOYMENT = """
ALTER TABLE ihc.datasets ADD scheduler text;  -- the Dask cluster whose workers hold the dataset's values

-- The objects of an inbox that have been taken or refused. They can come before their dataset does.
CREATE TABLE ihc.objects (
    dataset text NOT NULL,
    address text NOT NULL,
    version text NOT NULL,  -- it changes when the object is written again
    PRIMARY KEY (dataset, address)
);
"""

VIEWS = """
-- After an undo, the engine may judge the cell in the same turn. Its verdict then takes the undo's place.
CREATE OR REPLACE VIEW ihc.ledger AS
SELECT dataset, row, col, batch, turn, kind, value, suggestion, confidence, model, evidence, detail,
       cause, old
FROM ihc.verdicts JOIN ihc.datasets ON id = dataset AND datasets.generation = verdicts.generation
UNION ALL
SELECT dataset, row, col, batch, turn, CASE action WHEN 'undo' THEN 'withdrawal' ELSE 'decision' END, value,
       NULL, 1, NULL, 'a person chose to ' || action, '{}', 'decision', old
FROM ihc.decisions
WHERE action <> 'undo' OR NOT EXISTS (
    SELECT FROM ihc.verdicts JOIN ihc.datasets ON id = dataset AND datasets.generation = verdicts.generation
    WHERE (verdicts.dataset, verdicts.row, verdicts.col, verdicts.batch, verdicts.turn)
        = (decisions.dataset, decisions.row, decisions.col, decisions.batch, decisions.turn) OFFSET 0);

-- Every decision on a cell, a value or a word, without the copies that follow an updated row.
CREATE VIEW ihc.history AS
SELECT dataset, round, reviewer, decided_at, undoes, batch, turn, 'cell' AS scope, col, row, old,
       CASE WHEN action <> 'undo' THEN coalesce(value, old) END AS new
FROM ihc.decisions WHERE turn > 0
UNION ALL
SELECT dataset, round, reviewer, decided_at, undoes, batch, turn, CASE WHEN word THEN 'word' ELSE 'value' END,
       col, NULL, value, means
FROM ihc.meanings;
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(ROUNDS + SUGGESTIONS + DEPLOYMENT + VIEWS)
