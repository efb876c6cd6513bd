"""The engine's loop, run against the store. This is where order is kept.

One process at a time holds a dataset's lock. It runs the next stage that the ledger lacks, and commits
the stage's output together with its ledger row, on the connection that holds the lock.
"""

import json
import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import sqlalchemy as sa
from pydantic_core import to_json

from ihc_dagster.engine.encoding import CellDecision, ValueMapping, encode_batch, encode_decisions
from ihc_dagster.engine.explanation import evidence
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.records import EncodedBatch, LedgerEntry
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.store import cache, datasets, ledger, removals, rows, sources, spellings
from ihc_dagster.store.database import driver_cursor, sql
from ihc_dagster.store.datasets import DatasetRecord
from ihc_dagster.store.ledger import LAST_STEP, Position
from ihc_dagster.store.replica import StateLoader
from ihc_dagster.store.summaries import SUMMARIES

SCRATCH = ("domains", "features")
"""Bulky outputs. They are kept only while a later run will need them, and can be computed again."""
_ROW = "(dataset, generation, batch, turn) = (:dataset, :generation, :batch, :turn)"


class Cleaning:
    """Needs a connection from `locked`. Use it as a context manager."""

    def __init__(
        self,
        connection: sa.Connection,
        dataset: DatasetRecord,
        scheduler: str | None = None,
        *,
        force_training: bool = False,
        atomic: bool = False,
    ) -> None:
        """If it is `atomic`, nothing is committed: that is left to the caller."""
        self._commit: Callable[[], None] = (lambda: None) if atomic else connection.commit
        self.dataset, self.connection, self._atomic = dataset, connection, atomic
        self._scheduler, self._force = scheduler, force_training
        self._stack = ExitStack()
        self._loaded: tuple[StateLoader, Loop] | None = None
        self._summaries: dict[Position, dict[str, Any]] = {}
        self.position = ledger.progress(connection, dataset).position
        self.rebuilds = cache.is_foreign(connection, dataset)
        if self.rebuilds:
            cache.drop_foreign(connection, dataset)
        if (
            self.position.step < LAST_STEP
            and cache.get(connection, dataset, self.position._replace(step=0)) is None
        ):
            self._reopen(STAGES[0])
        if force_training and STAGES.index("drift") <= self.position.step < STAGES.index("models"):
            self._reopen("drift")

    def __enter__(self) -> "Cleaning":
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def _ids(self, position: Position) -> dict[str, int]:
        return {**self.dataset.ids, "batch": position.batch, "turn": position.turn}

    def _reopen(self, stage: str) -> None:
        step = STAGES.index(stage)
        statement = f"DELETE FROM ihc.stages WHERE {_ROW} AND step >= :step"
        sql(self.connection, statement, **self._ids(self.position), step=step)
        self._commit()
        self.position = ledger.progress(self.connection, self.dataset).position

    @property
    def loop(self) -> Loop:
        """Loaded on first use: a run over finished batches needs no state."""
        return self._load()[1]

    def _load(self) -> tuple[StateLoader, Loop]:
        if self._loaded:
            return self._loaded
        position = self.position
        unfinished = position.step < LAST_STEP
        begun = position._replace(step=-1) if unfinished else position
        replica = self._stack.enter_context(
            StateLoader(self.connection, self.dataset, position, begun, owner=True)
        )
        if replica.found_damage:
            logging.getLogger(__name__).warning(cache.DAMAGED)
            cache.drop_all(self.connection, self.dataset)
            if unfinished:
                self._reopen(STAGES[0])
            self._commit()
            unfinished = False
        loop = Loop(replica.state, force_training=self._force)
        if self._scheduler:
            from ihc_dagster.store.cluster import DaskRunner

            created = sql(
                self.connection, "SELECT created_at FROM ihc.datasets WHERE id = :dataset", **self.dataset.ids
            )
            cluster = DaskRunner(self._scheduler, f"{self.dataset.name} {created.scalar()}")
            loop.runner = loop.state.keeper = self._stack.enter_context(cluster)
        for step, stage in enumerate(STAGES[: position.step + 1] if unfinished else ()):
            output = cache.get(self.connection, self.dataset, at := position._replace(step=step))
            loop.accept(
                stage, loop.compute(stage) if output is None else output, applied=at <= replica.position
            )
            replica.position = max(replica.position, at)
        self._loaded = replica, loop
        return self._loaded

    def reach(self, batch: int, stage: str, *, finishing: bool = True) -> dict[str, Any]:
        """Run whatever is missing up to this stage of this batch, and return what the stage reported.

        `finishing` says that the caller will go on to the batch's last stage.
        """
        target = Position(batch, 0, STAGES.index(stage))
        while self.position < target:
            self._load()  # It may take the position back.
            following = self._following()
            self._run(following, keep_scratch=not finishing and following.batch == batch)
        if target.step == LAST_STEP:
            self.apply_decisions()
        return self._summaries.pop(target, None) or ledger.summary(
            self.connection, self.dataset, batch, stage
        )

    def apply_decisions(self) -> None:
        """Run the rounds of decisions that wait after the last finished batch."""
        while self._following().turn:
            self._load()
            self._run(self._following(), keep_scratch=False)

    def _following(self) -> Position:
        batch, turn, step = self.position
        if step < LAST_STEP:
            return Position(batch, turn, step + 1)
        waiting = """SELECT 1 FROM ihc.decisions WHERE (dataset, batch, turn) = (:dataset, :batch,
                     :turn) UNION ALL
                     SELECT 1 FROM ihc.meanings WHERE (dataset, batch, turn) = (:dataset, :batch,
                         :turn) LIMIT 1"""
        if sql(self.connection, waiting, **self._ids(Position(batch, turn + 1))).first():
            return Position(batch, turn + 1, 0)
        return Position(batch + 1, 0, 0)

    def _arrival(self, position: Position) -> Callable[[], EncodedBatch]:
        """Reads what comes in at this position. Coding it is the engine's time."""
        state, ids = self.loop.state, self._ids(position)
        if position.turn:
            at = "(dataset, batch, turn) = (:dataset, :batch, :turn)"
            decided = f"SELECT row, col, coalesce(value, old) FROM ihc.decisions WHERE {at} ORDER BY row, col"
            meant = f"SELECT col, value, means, word FROM ihc.meanings WHERE {at} ORDER BY col, value"
            decisions = [CellDecision(*each) for each in sql(self.connection, decided, **ids)]
            return partial(
                encode_decisions,
                state,
                decisions,
                [ValueMapping(*each) for each in sql(self.connection, meant, **ids)],
            )
        bounds = "SELECT first_row, rows FROM ihc.batches WHERE (dataset, batch) = (:dataset, :batch)"
        start, count = sql(self.connection, bounds, **ids).one()
        taken = sources.with_rows(self.connection, self.dataset, start, start + count)
        if any(source.changes for source in taken):  # It may have been taken since the dataset was read.
            self.dataset = datasets.get(self.connection, self.dataset.name, self.dataset.generation)
            state.rename(self.dataset.columns)
        width = max([len(state.columns), *(source.width for source in taken)])
        window = rows.read(self.connection, self.dataset, start, count).select(range(width))
        removed = removals.of_batches(self.connection, self.dataset, position.batch, position.batch).rows
        carried = (
            removals.carry_decisions(self.connection, self.dataset, position.batch, start, window)
            if len(removed)
            else []
        )
        return partial(
            encode_batch,
            state,
            window,
            sources.absences(taken, start, start + count, width),
            removed,
            carried,
        )

    def _run(self, position: Position, *, keep_scratch: bool) -> None:
        (replica, loop), stage = self._load(), position.stage
        compute = partial(loop.compute, stage) if position.step else self._arrival(position)
        began = time.perf_counter()
        output: Any = compute()
        replica.release()
        loop.accept(stage, output)
        seconds = time.perf_counter() - began

        summary = SUMMARIES[stage](loop.state, loop.work)
        if position == (position.batch, 0, 0):
            summary["sources"] = sources.names(
                self.connection, self.dataset, position.batch, loop.state.batch_start, len(loop.state)
            )
        driver_cursor(self.connection).execute(
            "INSERT INTO ihc.stages VALUES (%s, %s, %s, %s, %s, %s, %s, %s)",
            (*self.dataset.ids.values(), *position, stage, seconds, json.dumps(summary)),
        )
        if keep_scratch or stage not in SCRATCH:
            cache.put(self.connection, self.dataset, position, output)
        if position.step == LAST_STEP:
            spellings.write(self.connection, self.dataset, position, loop.state, loop.work.spellings)
            self._write_verdicts(position, output.entries)
            pruned = f"DELETE FROM ihc.outputs WHERE {_ROW} AND step = ANY(:scratch)"
            sql(self.connection, pruned, **self._ids(position), scratch=list(map(STAGES.index, SCRATCH)))
        elif not self._atomic:  # A later commit takes it to the disk. Until then it can be computed again.
            sql(self.connection, "SET LOCAL synchronous_commit = off")
        replica.position = position
        self._commit()
        replica.spill()
        self.position, self._summaries = position, {position: {**summary, "seconds": seconds}}

    def _write_verdicts(self, position: Position, entries: list[LedgerEntry]) -> None:
        state, prefix = self.loop.state, tuple(self.dataset.ids.values())
        with driver_cursor(self.connection).copy("COPY ihc.verdicts FROM STDIN") as copy:
            for row, column, *verdict, detail, cause in entries:
                old = state.text(row, column)
                words = "; ".join(
                    evidence(
                        state.columns[column],
                        old if state.raw.cells[row, column] else "",
                        detail,
                        state.columns,
                    )
                )
                told = words, to_json(detail).decode(), cause, old
                copy.write_row((*prefix, row, column, *position[:2], *verdict, *told))
