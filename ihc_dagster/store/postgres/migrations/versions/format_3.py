"""Format 3: a `structure` stage after `drift`."""

from alembic import op

revision = "3"
down_revision = "2"

STRUCTURE = """
DELETE FROM ihc.outputs;
DELETE FROM ihc.snapshots;
-- By way of negative numbers, since the key is checked row by row.
UPDATE ihc.stages SET step = -step - 1 WHERE step > 4;
UPDATE ihc.stages SET step = -step WHERE step < 0;
INSERT INTO ihc.stages
SELECT dataset, generation, batch, turn, 5, 'structure', 0, '{}', finished_at FROM ihc.stages WHERE step = 6;
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(STRUCTURE)
