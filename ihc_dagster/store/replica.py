"""The engine's state: the last snapshot or else the record, then the outputs since."""

import sqlalchemy as sa

from ihc_dagster.engine import codec, snapshot
from ihc_dagster.engine.loop import CHANGES
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.engine.state import State
from ihc_dagster.store import cache
from ihc_dagster.store.database import driver_cursor, sql
from ihc_dagster.store.datasets import Dataset
from ihc_dagster.store.ledger import LAST_STEP, Position
from ihc_dagster.store.rebuild import rebuild

PART_BYTES = 1 << 26
MOST_BATCHES, MOST_GROWTH = 25, 1.1
"""A snapshot is due after this many batches, or once the table has grown by this factor."""


class Replica:
    def __init__(self, connection: sa.Connection, dataset: Dataset, until: Position) -> None:
        self.dataset = dataset
        self.state = State(dataset.columns, dataset.settings, dataset.width)
        parts = (
            driver_cursor(connection)
            .execute(
                """SELECT batch, turn, content FROM ihc.snapshots
               WHERE (dataset, generation, engine) = (%s, %s, %s) AND (batch, turn) <= (%s, %s)
                   ORDER BY part""",
                (
                    dataset.id,
                    dataset.generation,
                    cache.ENGINE,
                    until.batch,
                    until.turn - (until.step < LAST_STEP),
                ),
            )
            .fetchall()
        )
        self.position = Position(*parts[0][:2]) if parts else Position()
        if gap := cache.last_gap(connection, dataset, self.position, until):
            self.state, self.position = rebuild(connection, dataset, gap), gap
        elif parts:
            snapshot.restore(self.state, codec.decode(b"".join(content for _, _, content in parts)))
        self._saved = (0, 0) if gap else (self.state.batch, len(self.state))
        self.catch_up(connection, until)

    def catch_up(self, connection: sa.Connection, until: Position) -> None:
        """Apply the changes up to and including a position."""
        if until <= self.position:
            return
        changes = driver_cursor(connection).stream(
            """SELECT step, content FROM ihc.outputs
               WHERE dataset = %s AND generation = %s AND step = ANY(%s)
                 AND (batch, turn, step) > (%s, %s, %s) AND (batch, turn, step) <= (%s, %s, %s)
               ORDER BY batch, turn, step""",
            (
                self.dataset.id,
                self.dataset.generation,
                list(map(STAGES.index, CHANGES)),
                *self.position,
                *until,
            ),
        )
        for step, output in changes:
            CHANGES[STAGES[step]](self.state, codec.decode(output))
        self.position = until

    def compact(self, connection: sa.Connection) -> None:
        """Replace the snapshot if it is due. Only between batches."""
        batch, rows = self._saved
        if self.state.batch - batch < MOST_BATCHES and len(self.state) <= rows * MOST_GROWTH:
            return
        content, ids = memoryview(codec.encode(snapshot.take(self.state))), self.dataset.ids
        sql(
            connection,
            "DELETE FROM ihc.snapshots WHERE (dataset, generation) = (:dataset, :generation)",
            **ids,
        )
        for part, start in enumerate(range(0, len(content), PART_BYTES)):
            driver_cursor(connection).execute(
                "INSERT INTO ihc.snapshots VALUES (%s, %s, %s, %s, %s, %b, %s)",
                (*ids.values(), part, *self.position[:2], content[start : start + PART_BYTES], cache.ENGINE),
            )
        self._saved = self.state.batch, len(self.state)
