"""Format 2: what each polled source has given."""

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

SETTINGS = """
UPDATE ihc.generations SET settings = (settings::jsonb - 'restrictions')::json;
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(POLLING + SETTINGS)
