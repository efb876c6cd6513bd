"""The whole state as plain arrays, for a pickled `Cleaner`. Its counts are made again."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.table import TableVersion
from ihc_dagster.engine.records import Cells, Model, Spelling, SpellingChanges, Structure
from ihc_dagster.engine.state import ABSENT, State


@dataclass(frozen=True)
class Snapshot:
    batch: int
    batch_start: int
    values: list[list[str]]
    typed: Ints
    spellings: list[list[Spelling]]
    meanings: list[dict[str, str]]
    words: list[dict[str, tuple[str, str]]]
    spelled_rows: int
    observed: Cells  # Where it differs from `typed`, like the next two.
    current: Cells
    evidence: Cells
    evidence_log: Ints
    marks: Cells
    suggested: Cells
    decided: Ints
    doubted: list[Ints]
    models: dict[int, Model]
    structures: dict[int, Structure]
    versions: list[int]
    inherited: bool
    blanks: tuple[Cells, list[str]]
    observed_log: Ints
    settled: TableVersion


def _differences(matrix: Ints, base: Ints | int) -> Cells:
    rows, columns = np.nonzero(matrix != base)
    return Cells(rows, columns, matrix[rows, columns])


def take(state: State) -> Snapshot:
    """Only between batches."""
    typed = state.raw.cells
    return Snapshot(
        state.batch,
        state.batch_start,
        [vocabulary.texts[1:] for vocabulary in state.vocabularies],
        typed,
        [list(each.entries.values()) for each in state.spellings],
        [each.decided for each in state.spellings],
        [each.words for each in state.spellings],
        state.spelled_rows,
        _differences(state.canonical.cells, typed),
        _differences(state.repaired.cells, typed),
        _differences(state.counted.cells, typed),
        state.counted.log.view,
        _differences(state.marks.view, 0),
        _differences(state.suggested.view, 0),
        state.decided.view,
        [rows.view for rows in state.doubted],
        state.models,
        state.structures,
        state.versions,
        state.inherited,
        state.blanks.packed(),
        state.canonical.log.view,
        state.settled,
    )


def restore(state: State, snapshot: Snapshot) -> None:
    """Fill a new state."""
    state.widen(len(snapshot.values))
    for vocabulary, texts in zip(state.vocabularies, snapshot.values, strict=True):
        vocabulary.texts.extend(texts)
    state.respell(SpellingChanges(dict(enumerate(snapshot.spellings)), {}, snapshot.spelled_rows))
    for spelling, meanings, words in zip(state.spellings, snapshot.meanings, snapshot.words, strict=True):
        spelling.decided, spelling.words = meanings, words
    state.batch, state.batch_start = snapshot.batch, snapshot.batch_start
    for table in (state.raw, state.canonical, state.repaired, state.counted):
        table.append(snapshot.typed)
    state.counted.log.append(snapshot.evidence_log)
    state.marks.resize(len(state))
    state.suggested.resize(len(state))
    for matrix, cells in (
        (state.canonical.cells, snapshot.observed),
        (state.repaired.cells, snapshot.current),
        (state.counted.cells, snapshot.evidence),
        (state.marks.view, snapshot.marks),
        (state.suggested.view, snapshot.suggested),
    ):
        matrix[cells.rows, cells.columns] = cells.codes
    state.blanks.add(*snapshot.blanks)
    state.has_absent = bool((snapshot.marks.codes & ABSENT).any())
    state.decided.append(snapshot.decided)
    for column, rows in enumerate(snapshot.doubted):
        state.doubted[column].append(rows)
        state.count_standing(rows, np.full(len(rows), column), 1)
    state.models, state.versions = snapshot.models, snapshot.versions
    state.structures = snapshot.structures
    state.inherited = snapshot.inherited
    state.canonical.log.append(snapshot.observed_log)
    state.settled = snapshot.settled
