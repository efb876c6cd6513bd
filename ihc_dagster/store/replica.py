"""The engine's state at a place in the ledger: from the shelf or else the record, then the outputs since."""

import hashlib
from contextlib import ExitStack
from functools import cache as once
from pathlib import Path
from typing import Any, Self

import numpy as np
import sqlalchemy as sa

import ihc_dagster
from ihc_dagster.engine import codec
from ihc_dagster.engine.loop import CHANGES
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.engine.state import State
from ihc_dagster.store import cache, ledger, shelf
from ihc_dagster.store.database import driver_cursor, shelf_folder, sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.ledger import Position
from ihc_dagster.store.mapped import trim
from ihc_dagster.store.rebuild import rebuild


@once
def _code() -> str:
    """A shelf holds the engine's own objects, which any edit of it may change."""
    digest, package = hashlib.sha256(np.__version__.encode()), Path(ihc_dagster.__file__).parent
    for path in (*sorted(package.glob("engine/**/*.py")), package / "store/cluster.py"):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class StateLoader:
    """Use it as a context manager, at whose end the state is put away for the next process.

    Args:
        least: The place that a state from no shelf is brought to. Default: `until`.
        owner: It holds the dataset's lock. It waits for the shelf, and clears one that it cannot use. A
            mere reader goes without.
    """

    def __init__(
        self,
        connection: sa.Connection,
        dataset: DatasetRecord,
        until: Position,
        least: Position | None = None,
        *,
        owner: bool = False,
    ) -> None:
        self.dataset, self._connection = dataset, connection
        self.state, self.position = State(dataset.columns, dataset.settings, dataset.width), Position()
        trim()
        with ExitStack() as stack:
            self._lasting = self._open(stack, until, owner=owner)
            stack.enter_context(self._shelf.watched())
            least = least or until
            # Later outputs do not fit a state that is made from the record, so one damaged output voids all.
            self.found_damage = cache.is_damaged(connection, dataset, min(self.position, least), until)
            gap = cache.last_gap(connection, dataset, self.position, least)
            if self.found_damage:
                gap = least = (
                    least if least.step == ledger.LAST_STEP else ledger.last_turn(connection, dataset)
                )
            if gap:
                self.state, self.position = State(dataset.columns, dataset.settings, dataset.width), gap
                if gap.batch:
                    rebuild(self.state, connection, dataset, gap, self.spill)
            self._catch_up(least)
            self._stack = stack.pop_all()

    def _label(self, position: Position) -> list[object]:
        """Tells this stage from the same one of any other dataset, store, backup or attempt."""
        query = """SELECT extract(epoch FROM finished_at)::text || seconds FROM ihc.stages
                   WHERE (dataset, generation, batch, turn, step)
                       = (:dataset, :generation, :batch, :turn, :step)"""
        dataset = self.dataset
        finished = sql(self._connection, query, **dataset.ids, **position._asdict()).scalar()
        settings = hashlib.sha256(dataset.settings.model_dump_json().encode()).hexdigest()
        return [
            list(position),
            finished,
            _code(),
            cache.ENGINE,
            settings,
            dataset.ids,
            dataset.revision,
            dataset.width,
        ]

    def _open(self, stack: ExitStack, until: Position, *, owner: bool) -> bool:
        """Returns whether the shelf is the dataset's own."""
        folder = shelf_folder(self._connection, self.dataset.name)
        own = stack.enter_context(shelf.held(folder, wait=owner)) if folder else None
        label: Any = own and own.label()
        usable = label and Position(*label[0]) <= until and label == self._label(Position(*label[0]))
        if own is None or (label and not usable and not owner):
            stack.close()
            self._shelf = stack.enter_context(shelf.temporary())
            return False
        self._shelf = own
        if usable and (saved := own.take()):
            self.state.load(saved)
            self.position = Position(*label[0])
        else:
            with own.optional():
                own.clear()
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        with self._stack:
            if error is None and self._lasting and self.position.batch:
                self._shelf.put(self.state.saved(), self._label(self.position))

    def _catch_up(self, until: Position) -> None:
        """Apply the changes up to and including a position."""
        if until <= self.position:
            return
        changes = driver_cursor(self._connection).stream(
            """SELECT step, content FROM ihc.outputs
               WHERE dataset = %s AND generation = %s AND step = ANY(%s)
                 AND (batch, turn, step) > (%s, %s, %s) AND (batch, turn, step) <= (%s, %s, %s)
               ORDER BY batch, turn, step""",
            (*self.dataset.ids.values(), list(map(STAGES.index, CHANGES)), *self.position, *until),
        )
        for step, output in changes:
            CHANGES[STAGES[step]](self.state, codec.decode(output))
            self.spill()
        self.position = until

    def release(self) -> None:
        """Give back the pages that have been touched. It may be called at any time."""
        self._shelf.release()

    def spill(self) -> None:
        """Keep the history out of memory. Only between stages."""
        self._shelf.spill(self.state.saved)
