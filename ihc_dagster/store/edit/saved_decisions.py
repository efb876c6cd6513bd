"""Keeps people's decisions while a rewrite gives new numbers to versions, columns and batches."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import sqlalchemy as sa

from ihc_dagster.changes.keys import keys_of
from ihc_dagster.changes.order import NONE
from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.store.records import batches, blocks, decisions, keys, meanings, removals, sources
from ihc_dagster.store.records.datasets import DatasetRecord
from ihc_dagster.store.records.decisions import DecisionRecord
from ihc_dagster.store.records.meanings import MeaningRecord


class _DecisionRound(NamedTuple):
    """The new place of a round of decisions. Rounds after the same batch keep their old order."""

    new_batch: int
    old_batch: int
    old_turn: int


class SavedDecisions:
    """The decisions from some batch on, read before a rewrite deletes them.

    Decisions on erased versions are left out. So are the copies that were carried over to an updated row,
    since cleaning carries them again.
    """

    def __init__(
        self, connection: sa.Connection, dataset: DatasetRecord, first_batch: int, erased: Ints
    ) -> None:
        self._connection = connection
        self._meanings = meanings.made_from_batch(connection, dataset, first_batch)
        erased_set = set(erased.tolist())
        all_decisions = decisions.made_from_batch(connection, dataset, first_batch)
        self._decisions = [decision for decision in all_decisions if decision.row not in erased_set]

        # Where rows are updated, a decision follows its row's key, as its own version may not come again.
        self._keys: list[str] = []
        if dataset.key_columns and sources.any_keyed(connection, dataset):
            versions = np.array([decision.row for decision in self._decisions], np.int64)
            self._keys = keys_of(blocks.read(connection, dataset, versions), dataset.key_columns).to_pylist()

    def restore(
        self,
        dataset: DatasetRecord,
        new_versions: Ints,
        new_columns: dict[int, int],
        new_batches: dict[int, int],
    ) -> None:
        """Store the decisions again. The three maps give the new number for each old one.

        A decision goes after the same batch as before, or after the batch that now brings its row or column.
        It is dropped if its cell or its column is gone.
        """
        batch_ends = np.array(batches.end_rows(self._connection, dataset), np.int64)
        if not len(batch_ends):
            return
        # Two decisions of a round may have come to be on one cell, and then the later one counts.
        cells_by_round = defaultdict[_DecisionRound, dict[tuple[int, int], DecisionRecord]](dict)
        for new_round, decision in self._move_decisions(
            dataset, new_versions, new_columns, new_batches, batch_ends
        ):
            cells_by_round[new_round][decision.row, decision.col] = decision
        meanings_by_round = defaultdict[_DecisionRound, list[MeaningRecord]](list)
        for new_round, meaning in self._move_meanings(dataset, new_columns, new_batches, batch_ends):
            meanings_by_round[new_round].append(meaning)

        for new_round in sorted(cells_by_round.keys() | meanings_by_round.keys()):
            batch = new_round.new_batch
            turn = decisions.next_turn(self._connection, dataset, batch)
            for decision in cells_by_round[new_round].values():
                decisions.restore(self._connection, dataset, decision._replace(batch=batch, turn=turn))
            for meaning in meanings_by_round[new_round]:
                meanings.restore(self._connection, dataset, meaning._replace(batch=batch, turn=turn))

    def _move_decisions(
        self,
        dataset: DatasetRecord,
        new_versions: Ints,
        new_columns: dict[int, int],
        new_batches: dict[int, int],
        batch_ends: Ints,
    ) -> Iterator[tuple[_DecisionRound, DecisionRecord]]:
        """Yield each decision whose cell remains, with its new version and column."""
        candidates_by_decision = self._candidate_versions(dataset, new_versions)
        all_candidates = np.array(sorted(set().union(*candidates_by_decision)), np.int64)
        cells = blocks.read(self._connection, dataset, all_candidates)
        for decision, candidates in zip(self._decisions, candidates_by_decision, strict=True):
            column = new_columns.get(decision.col)
            if column is None:
                continue
            batch = max(new_batches[decision.batch], 1)
            # Take the version that was in the table then, or else the first since that has the decided cell.
            arrived_by_then = int(np.searchsorted(candidates, batch_ends[batch - 1]))
            for version in candidates[max(arrived_by_then - 1, 0) :]:
                own_batch = _batch_of(version, batch_ends)
                text = cells.column(column)[int(np.searchsorted(all_candidates, version))].as_py()
                if own_batch <= len(batch_ends) and text == decision.old:
                    new_round = _DecisionRound(max(batch, own_batch), decision.batch, decision.turn)
                    yield new_round, decision._replace(row=version, col=column)
                    break

    def _move_meanings(
        self,
        dataset: DatasetRecord,
        new_columns: dict[int, int],
        new_batches: dict[int, int],
        batch_ends: Ints,
    ) -> Iterator[tuple[_DecisionRound, MeaningRecord]]:
        """Yield each value mapping whose column remains, with its new column."""
        for meaning in self._meanings:
            column = new_columns.get(meaning.col)
            if column is None:
                continue
            first_row = sources.first_row_with_column(self._connection, dataset, column)
            first_batch_with_column = min(_batch_of(first_row, batch_ends), len(batch_ends))
            batch = max(new_batches[meaning.batch], first_batch_with_column)
            yield _DecisionRound(batch, meaning.batch, meaning.turn), meaning._replace(col=column)

    def _candidate_versions(self, dataset: DatasetRecord, new_versions: Ints) -> list[list[int]]:
        """List for each decision the versions that it may be on now, in order."""
        if not self._keys:
            moved = [int(new_versions[decision.row]) for decision in self._decisions]
            return [[] if version == NONE else [version] for version in moved]
        stop = sources.version_count(self._connection, dataset)
        wanted_keys = pa.array(self._keys, pa.large_string())
        key_texts, versions = keys.find_versions(self._connection, dataset, stop, wanted_keys)
        has_entered = removals.has_entered(self._connection, dataset, versions)
        pairs = zip(versions[has_entered].tolist(), key_texts.filter(has_entered).to_pylist(), strict=True)
        versions_by_key = defaultdict(list)
        for version, key in sorted(pairs):
            versions_by_key[key].append(version)
        return [versions_by_key[key] for key in self._keys]


def _batch_of(version: int, batch_ends: Ints) -> int:
    """Return the batch that has a version. For one that is still waiting, that is one more than the last."""
    return int(np.searchsorted(batch_ends, version, "right")) + 1
