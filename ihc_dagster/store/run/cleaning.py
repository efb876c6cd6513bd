"""Runs the engine's loop against the store. This is what keeps batches and stages in order.

One process at a time holds a dataset's cleaning lock. It runs the next stage that the ledger lacks, and
commits the stage's output together with its ledger row, on the connection that holds the lock.
"""

import logging
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

import sqlalchemy as sa

from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.records import EncodedBatch
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.store.checkpoint.loader import StateLoader
from ihc_dagster.store.postgres.locks import LockKind, lock_until_commit
from ihc_dagster.store.postgres.statements import skip_wait_for_disk
from ihc_dagster.store.records import decisions, outputs, rounds, stages
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.stages import Position
from ihc_dagster.store.run import cluster, turn_input, turn_results
from ihc_dagster.store.run.summaries import SUMMARIES, Summary

REBUILDING = (
    "The models and counts were kept by another version, so they are rebuilt from the stored rows, repairs"
    " and decisions. Earlier batches stay as they were exported; the next one trains every column."
)
_DAMAGED = "The cached outputs were damaged, so the models and counts are rebuilt from the stored rows."
SCRATCH_STAGES = ("domains", "features")
"""These outputs are bulky and can be computed again. They are cached only while a later run needs them."""
_log = logging.getLogger(__name__)


class BatchCleaner:
    """Cleans a dataset from where its ledger stands. Use it as a context manager.

    Args:
        connection: The connection that holds the cleaning lock.
        needs_cluster: If the dataset's Dask cluster is down, fail. Otherwise this process does its work.
        force_training: Every column is trained, whatever its drift.
        atomic: Nothing is committed. That is left to the caller.
        is_dry_run: The caller will roll back, so nothing is kept outside the transaction either.

    Attributes:
        position: The last stage that is finished.
        rebuilds: The cache is another engine's, so the state will be rebuilt from the record.
    """

    def __init__(
        self,
        connection: sa.Connection,
        dataset: DatasetRecord,
        *,
        needs_cluster: bool = False,
        force_training: bool = False,
        atomic: bool = False,
        is_dry_run: bool = False,
    ) -> None:
        self.connection = connection
        self.dataset = dataset
        self._needs_cluster = needs_cluster
        self._force_training = force_training
        self._atomic = atomic or is_dry_run
        self._is_dry_run = is_dry_run
        self._stack = ExitStack()
        self._loaded: tuple[StateLoader, Loop] | None = None
        self._latest_summary: dict[Position, Summary] = {}
        self.position = stages.last_position(connection, dataset)

        self.rebuilds = outputs.is_foreign(connection, dataset)
        if self.rebuilds:
            outputs.delete_foreign(connection, dataset)
        # An unfinished turn cannot go on without the output of its first stage.
        first_stage = self.position._replace(step=0)
        if not self.position.ends_turn and outputs.find(connection, dataset, first_stage) is None:
            self._go_back_to(STAGES[0])
        # The stage `drift` chooses the columns to train, so its choice must be made again.
        if force_training and STAGES.index("drift") <= self.position.step < STAGES.index("models"):
            self._go_back_to("drift")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    @property
    def loop(self) -> Loop:
        """The engine's loop with its state. It is loaded on first use, as finished batches need no state."""
        _, loop = self._load()
        return loop

    def run_until(self, batch: int, stage: str, *, finishing: bool = True) -> Summary:
        """Run whatever is missing up to this stage of this batch, and return what the stage reported.

        `finishing` says that the caller will go on to the batch's last stage.
        """
        target = Position(batch, 0, STAGES.index(stage))
        while self.position < target:
            self._load()  # Loading may take the position back.
            position = self._claim_next_position()
            self._run_stage(position, keep_scratch=not finishing and position.batch == batch)
        if target.ends_turn:
            self.apply_decisions()
        summary = self._latest_summary.pop(target, None)
        return summary or stages.summary(self.connection, self.dataset, batch, stage)

    def apply_decisions(self) -> None:
        """Run the rounds of decisions that wait after the last finished batch.

        A turn that is opened meanwhile is left to the next call. Or busy reviewers would never let it end.
        """
        last = rounds.latest_turn(self.connection, self.dataset)
        while (position := self._next_position()).turn:
            if (position.batch, position.turn) > (last.batch, last.turn):
                return
            self._load()
            self._run_stage(self._claim_next_position(), keep_scratch=False)

    def _claim_next_position(self) -> Position:
        """Return the stage to run next. If it begins a turn, no decision is recorded until it is committed.

        The review pages record decisions without the cleaning lock. One that came just then would land in a
        turn that the run has passed.
        """
        if self.position.ends_turn:
            lock_until_commit(self.connection, LockKind.DECISIONS, self.dataset.name)
        return self._next_position()

    def _next_position(self) -> Position:
        batch, turn, step = self.position
        if not self.position.ends_turn:
            return Position(batch, turn, step + 1)
        if decisions.has_turn(self.connection, self.dataset, batch, turn + 1):
            return Position(batch, turn + 1, 0)
        return Position(batch + 1, 0, 0)

    def _commit(self) -> None:
        if not self._atomic:
            self.connection.commit()

    def _go_back_to(self, stage: str) -> None:
        """Take this stage and the later ones of the unfinished turn out of the ledger."""
        first = self.position._replace(step=STAGES.index(stage))
        stages.delete_rest_of_turn(self.connection, self.dataset, first)
        self._commit()
        self.position = stages.last_position(self.connection, self.dataset)

    # Loading.

    def _load(self) -> tuple[StateLoader, Loop]:
        """Load the state and make the loop, unless that is done."""
        if self._loaded:
            return self._loaded
        # An unfinished turn's outputs must go through the loop, so the loader stops before its first stage.
        at_least = self.position if self.position.ends_turn else self.position._replace(step=-1)
        loader = StateLoader(
            self.connection, self.dataset, self.position, at_least, is_owner=True, is_dry_run=self._is_dry_run
        )
        self._stack.enter_context(loader)
        if loader.found_damage:
            _log.warning(_DAMAGED)
            outputs.delete_all(self.connection, self.dataset)
            if not self.position.ends_turn:
                self._go_back_to(STAGES[0])
            self._commit()

        loop = Loop(loader.state, force_training=self._force_training)
        if not self._is_dry_run:
            self._use_cluster(loop, loader)
        if not self.position.ends_turn:
            self._resume_turn(loader, loop)
        self._loaded = loader, loop
        return self._loaded

    def _use_cluster(self, loop: Loop, loader: StateLoader) -> None:
        """Let the dataset's Dask cluster, if it has one, run the loop's tasks."""
        runner = cluster.open_runner(
            self.connection, self.dataset, loader.version(), is_required=self._needs_cluster
        )
        if runner is None:
            return
        loop.runner = self._stack.enter_context(runner)

        @self._stack.push
        def leave_replicas(error: object, *_: object) -> None:
            if error is None:
                runner.leave_at(loader.version())

    def _resume_turn(self, loader: StateLoader, loop: Loop) -> None:
        """Give the loop the outputs of the unfinished turn so far, and compute those that are not cached."""
        for step in range(self.position.step + 1):
            position = self.position._replace(step=step)
            output = outputs.find(self.connection, self.dataset, position)
            if output is None:
                output = loop.compute(position.stage)
            loop.accept(position.stage, output, applied=position <= loader.position)
            loader.position = max(loader.position, position)

    # One stage.

    def _run_stage(self, position: Position, *, keep_scratch: bool) -> None:
        """Compute a stage, and commit its ledger row with all that it writes."""
        loader, loop = self._load()
        stage = position.stage
        compute = partial(loop.compute, stage) if position.step else self._read_input(position)
        began = time.perf_counter()
        output: Any = compute()
        loader.release_pages()
        loop.accept(stage, output)
        seconds = time.perf_counter() - began

        summary = SUMMARIES[stage](loop.state, loop.outputs)
        if position.turn == 0 and position.step == 0:
            summary["sources"] = turn_input.source_labels(
                self.connection, self.dataset, position.batch, loop.state
            )
        stages.add(self.connection, self.dataset, position, seconds, summary)
        if keep_scratch or stage not in SCRATCH_STAGES:
            outputs.add(self.connection, self.dataset, position, output)
        if position.ends_turn:
            turn_results.write_spellings(
                self.connection, self.dataset, position, loop.state, loop.outputs.spellings
            )
            turn_results.write_verdicts(self.connection, self.dataset, position, loop.state, output.entries)
            outputs.delete_stages(self.connection, self.dataset, position, SCRATCH_STAGES)
        elif not self._atomic:  # A later commit takes it to the disk. Until then it can be computed again.
            skip_wait_for_disk(self.connection)

        loader.position = position
        self._commit()
        loader.spill()
        self.position = position
        self._latest_summary = {position: {**summary, "seconds": seconds}}

    def _read_input(self, position: Position) -> Callable[[], EncodedBatch]:
        """Read a turn's input, and return the function that encodes it. Only that counts as engine time."""
        if position.turn:
            return turn_input.read_decisions(self.connection, self.dataset, position, self.loop.state)
        self.dataset, encode = turn_input.read_batch(
            self.connection, self.dataset, position.batch, self.loop.state
        )
        return encode
