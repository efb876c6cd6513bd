"""Loads the engine's state at a position in the ledger.

The state comes from the checkpoint, or else from the record. The cached outputs since then are applied to it.
"""

import hashlib
from contextlib import ExitStack
from typing import Self

import sqlalchemy as sa

from ihc_dagster.engine.loop import CHANGES
from ihc_dagster.engine.state import State
from ihc_dagster.settings.engine_digest import engine_digest
from ihc_dagster.store.checkpoint.files import temporary_checkpoint
from ihc_dagster.store.checkpoint.locking import checkpoint_folder, locked_checkpoint
from ihc_dagster.store.checkpoint.memory import return_freed_memory
from ihc_dagster.store.checkpoint.rebuild import rebuild_state
from ihc_dagster.store.checkpoint.word_lists import keeping_word_lists
from ihc_dagster.store.records import outputs, stages
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.stages import Position


class StateLoader:
    """Loads a dataset's state. Use it as a context manager, at whose end the state is saved for the next run.

    Args:
        until: The latest position that the state may be at.
        at_least: The position that an older state is brought up to. The default is `until`.
        is_owner: The caller holds the cleaning lock. An owner waits for the checkpoint, and clears one that
            it cannot use. A mere reader goes without it in both cases.
        is_dry_run: The state will get rows that are never committed, so the checkpoint is not even opened.

    Attributes:
        position: The last stage that `state` includes. Whoever advances the state must advance this too.
        found_damage: A cached output was damaged, so the state was rebuilt from the record.
    """

    def __init__(
        self,
        connection: sa.Connection,
        dataset: DatasetRecord,
        until: Position,
        at_least: Position | None = None,
        *,
        is_owner: bool = False,
        is_dry_run: bool = False,
    ) -> None:
        self._connection = connection
        self._dataset = dataset
        self._folder = None if is_dry_run else checkpoint_folder(connection, dataset.name)
        self.state = self._empty_state()
        self.position = Position()
        with ExitStack() as stack:
            if self._folder and is_owner:
                stack.enter_context(keeping_word_lists(self._folder.parent))
            return_freed_memory()
            self._saves_state = self._open_checkpoint(stack, until, is_owner=is_owner)
            stack.enter_context(self._checkpoint.watching_memory())

            target = at_least or until
            self.found_damage = outputs.is_damaged(connection, dataset, min(self.position, target), until)
            if self.found_damage:
                # Later outputs do not fit a state that is made from the record, so damage to one voids all.
                if not target.ends_turn:
                    target = stages.last_finished_turn(connection, dataset)
                self._rebuild(target)
            elif gap := outputs.last_gap(connection, dataset, self.position, target):
                self._rebuild(gap)
            self._apply_outputs(target)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        with self._stack:
            if error is None and self._saves_state and self.position.batch:
                self._checkpoint.save(self.state.saved(), self._label(self.position))

    def release_pages(self) -> None:
        """Give back the pages of the state that have been touched. This may be called at any time."""
        self._checkpoint.release_pages()

    def spill(self) -> None:
        """Move the state's new arrays from memory to files. Call this only between stages."""
        self._checkpoint.spill(self.state.saved)

    def version(self) -> str:
        """Return a text that names the state as it is now, and no other."""
        label = self._label(self.position), self.state.rebuilt_at
        return hashlib.sha256(repr(label).encode()).hexdigest()

    def _empty_state(self) -> State:
        return State(self._dataset.columns, self._dataset.settings, self._dataset.width)

    def _label(self, position: Position) -> list[object]:
        """Return what tells this stage from the same stage of any other dataset, store, backup or attempt."""
        dataset = self._dataset
        return [
            list(position),
            stages.timing_stamp(self._connection, dataset, position),
            engine_digest(),
            outputs.ENGINE,
            hashlib.sha256(dataset.settings.model_dump_json().encode()).hexdigest(),
            dataset.ids,
            dataset.revision,
            dataset.width,
        ]

    def _open_checkpoint(self, stack: ExitStack, until: Position, *, is_owner: bool) -> bool:
        """Open a checkpoint, and load its state if that fits. Return False if it is only a temporary one."""
        checkpoint = None
        if self._folder:
            engine = self._connection.engine
            checkpoint = stack.enter_context(locked_checkpoint(engine, self._folder, wait=is_owner))
        label = checkpoint.label() if checkpoint else None
        saved_position = Position(*label[0]) if label else Position()
        fits = bool(label) and saved_position <= until and label == self._label(saved_position)

        if checkpoint is None or (label and not fits and not is_owner):
            stack.close()
            self._checkpoint = stack.enter_context(temporary_checkpoint())
            return False

        self._checkpoint = checkpoint
        saved_state = checkpoint.load() if fits else None
        if saved_state:
            self.state.load(saved_state)
            self.position = saved_position
        else:
            with checkpoint.tolerating_disk_errors():
                checkpoint.clear()
        return True

    def _rebuild(self, until: Position) -> None:
        """Replace the state with one that is made from the record."""
        self.state = self._empty_state()
        self.state.rebuilt_at = tuple(until)
        self.position = until
        if until.batch:
            rebuild_state(self.state, self._connection, self._dataset, until, self.spill)

    def _apply_outputs(self, until: Position) -> None:
        """Apply the cached outputs up to and including a position."""
        if until <= self.position:
            return
        for stage, output in outputs.state_changes(self._connection, self._dataset, self.position, until):
            CHANGES[stage](self.state, output)
            self.spill()
        self.position = until
