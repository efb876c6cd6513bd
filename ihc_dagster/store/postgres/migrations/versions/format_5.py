"""Format 5: the engine's state is kept in files, and no longer in snapshots."""

from alembic import op

revision = "5"
down_revision = "4"


def upgrade() -> None:
    op.execute("DROP TABLE ihc.snapshots")
