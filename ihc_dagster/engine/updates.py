"""Applies a stage's output to the state. The functions stand in the order of their stages."""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import (
    MISSING,
    NO_ROWS,
    UNKNOWN,
    Ints,
    Mask,
    paired,
    union,
    unpaired,
)
from ihc_dagster.engine.records import (
    Cells,
    EncodedBatch,
    Repairs,
    Spelling,
    SpellingChanges,
    StructureChanges,
    TrainedModels,
)
from ihc_dagster.engine.state import (
    ABSENT,
    DECIDED,
    DOUBTED,
    FLAGGED,
    KNOWN_ERROR,
    OVERRULED,
    REMOVED,
    REPAIRED,
    State,
)

EXACT_ROWS = 1500
"""Up to so many rows `stable_version` moves with each batch, and from then on after 10% of growth."""
STABLE_ROWS = 20_000
"""From so many rows on it moves after 50% of growth, or once one row in `ROWS_PER_EDIT` has had an edit."""
ROWS_PER_EDIT = 200


def arrive(state: State, encoded: EncodedBatch) -> None:
    """Take in new rows, removals and decisions. The rows enter only `raw`; `respell` does the rest."""
    state.widen(encoded.codes.shape[1])
    for vocabulary, texts in zip(state.vocabularies, encoded.new_values, strict=True):
        vocabulary.texts.extend(texts)
    state.is_decision_turn = encoded.batch == state.batch
    state.batch = encoded.batch
    state.batch_start = len(state)
    state.raw.append(encoded.codes)
    state.marks.resize(len(state))
    state.suggested.resize(len(state))
    state.blanks.add(encoded.blanks, encoded.blank_texts)
    state.marks.view[encoded.known_errors.rows, encoded.known_errors.columns] |= KNOWN_ERROR
    for start, stop, columns in encoded.absent:
        state.marks.view[start:stop, columns] = ABSENT | DECIDED
    state.has_absent |= bool(encoded.absent or len(encoded.removed))
    _remove(state, encoded.removed)
    for spellings in state.spellings:
        spellings.begin_turn()
    for column, text, means, is_word in encoded.meanings:
        state.spellings[column].decide(text, means, is_word=is_word)
    _reopen(state, encoded.reopened)
    if len(encoded.codes):  # These decisions are on the new rows, so they must wait for `respell`.
        state.pending_decisions = encoded.decisions
    else:
        _decide(state, encoded.decisions)
    if not state.strategy.incremental:
        state.caches.clear()
        state.models = {}
        state.structures = {}


def _remove(state: State, rows: Ints) -> None:
    old_rows = rows[rows < state.batch_start]
    state.removed_values = state.canonical.cells[old_rows]
    cell_rows = np.repeat(old_rows, len(state.columns))
    cell_columns = np.tile(np.arange(len(state.columns)), len(old_rows))
    _count_verdicts(state, cell_rows, cell_columns, -1)
    for table, code in state.absent_codes():
        table.set(cell_rows, cell_columns, np.full(len(cell_rows), code))
    state.raw.cells[rows] = MISSING  # Nothing has counted the new rows yet, so they need no logged edit.
    state.marks.view[rows] = ABSENT | DECIDED | REMOVED
    state.suggested.view[rows] = 0


def _decide(state: State, decisions: Cells) -> None:
    in_table = ~state.marked(decisions.rows, 0, REMOVED)
    rows = decisions.rows[in_table]
    columns = decisions.columns[in_table]
    codes = decisions.codes[in_table]
    _count_verdicts(state, rows, columns, -1)
    canonical_codes = codes.copy()
    for column in set(columns.tolist()):
        canonical_codes[columns == column] = _canonical_codes(state, column)[codes[columns == column]]
    state.counted.set(rows, columns, canonical_codes)
    state.repaired.set(rows, columns, codes)
    was_absent = state.marked(rows, columns, ABSENT)
    state.decided_while_absent.update(
        zip(rows[was_absent].tolist(), columns[was_absent].tolist(), strict=True)
    )
    state.marks.view[rows, columns] &= ~np.uint8(ABSENT)
    state.marks.view[rows, columns] |= DECIDED
    state.suggested.view[rows, columns] = 0
    state.decided.append(np.column_stack((rows, columns)))


def _reopen(state: State, cells: Cells) -> None:
    """Take back the decisions on these cells. Each is then as if it had never been judged."""
    is_present = ~state.marked(cells.rows, cells.columns, ABSENT)
    rows = cells.rows[is_present]
    columns = cells.columns[is_present]
    if not len(rows):
        return
    _count_verdicts(state, rows, columns, -1)
    state.marks.view[rows, columns] &= ~np.uint8(DECIDED | REPAIRED | OVERRULED)
    state.suggested.view[rows, columns] = 0
    state.decided.append(np.column_stack((rows, columns)))

    reopened = zip(rows.tolist(), columns.tolist(), strict=True)
    is_absent = np.array([cell in state.decided_while_absent for cell in reopened])
    state.marks.view[rows[is_absent], columns[is_absent]] |= ABSENT | DECIDED
    codes = np.where(is_absent, UNKNOWN, state.canonical.cells[rows, columns])
    state.repaired.set(rows, columns, codes)
    is_hidden = state.marked(rows, columns, KNOWN_ERROR) & state.counting.hides_known_errors
    state.counted.set(rows, columns, np.where(is_hidden, UNKNOWN, codes))


def _count_verdicts(state: State, rows: Ints, columns: Ints, sign: int) -> None:
    """Add (+1) or take out (-1) distinct cells in `overruled`, `repair_counts` and `suggestion_counts`."""
    marks = state.marks.view[rows, columns]
    np.add.at(state.overruled, columns[marks & (OVERRULED | DECIDED) == OVERRULED], sign)
    is_repaired = marks & (REPAIRED | DECIDED) == REPAIRED
    is_suggested = state.suggested.view[rows, columns] > 0
    for counts, is_counted in ((state.repair_counts, is_repaired), (state.suggestion_counts, is_suggested)):
        for column in set(columns[is_counted].tolist()):
            counts[column].resize(len(state.vocabularies[column]))
            codes = state.raw.cells[rows[is_counted & (columns == column)], column]
            np.add.at(counts[column].view, codes, sign)


def _canonical_codes(state: State, column: int) -> Ints:
    """Return the canonical code of each raw code."""
    return state.spellings[column].canonical_codes(len(state.vocabularies[column]))


def respell(state: State, spellings: SpellingChanges) -> None:
    """Apply new forms to the old rows, and add the batch's rows to the three tables after `raw`."""
    respelled = [_put_spellings(state, column, entries) for column, entries in spellings.changes.items()]
    for column, texts in spellings.new_values.items():
        for text in texts:
            state.vocabularies[column].intern(text)
    state.spelled_rows = spellings.judged_at
    for spelling_map, doubted in zip(state.spellings, state.doubted, strict=True):
        if spelling_map.has_withdrawals:  # The decision may have ended any earlier verdict in its column.
            respelled.append(doubted.view[doubted.view >= state.first_row])
    state.respelled_rows = union(*respelled)
    _append_batch(state)
    _decide(state, state.pending_decisions)
    state.pending_decisions = Cells()
    _advance_stable_version(state)


def _put_spellings(state: State, column: int, entries: list[Spelling]) -> Ints:
    """Change the forms of some of a column's values, and return the old rows to judge again."""
    vocabulary = state.vocabularies[column]
    before = _canonical_codes(state, column).copy()
    for entry in entries:
        code = vocabulary.intern(entry.value)
        if code != MISSING:
            form = code if entry.form is None else vocabulary.intern(entry.form)
            state.spellings[column].put(code, entry, form)
    moved = _canonical_codes(state, column)[: len(before)] != before
    new_cells = moved[state.raw.cells[state.batch_start :, column]].sum()
    all_cells = state.raw_frequencies(column)[: len(before)][moved].sum()
    return _move_old_cells(state, column, moved) if all_cells > new_cells else NO_ROWS


def _move_old_cells(state: State, column: int, moved: Mask) -> Ints:
    """Recode the old cells whose raw code has `moved`, and return the rows to judge again."""
    rows = state.rows_holding(column, np.flatnonzero(moved))
    rows = rows[rows < state.batch_start]
    codes = _canonical_codes(state, column)[state.raw.cells[rows, column]]
    pinned_in_counted = DECIDED | KNOWN_ERROR | (REPAIRED if state.counting.counts_repairs else 0)
    pinned = [(state.canonical, 0), (state.counted, pinned_in_counted), (state.repaired, DECIDED | REPAIRED)]
    for table, pinning_marks in pinned:
        free = ~state.marked(rows, column, pinning_marks)
        table.set(rows[free], np.full(free.sum(), column), codes[free])

    moved = np.append(moved, np.zeros(len(state.vocabularies[column]) - len(moved), bool))
    doubted = state.doubted[column].view
    affected = moved[state.raw.cells[doubted, column]]
    affected |= moved[state.repaired.cells[doubted, column]]
    affected |= moved[(state.suggested.view[doubted, column] - 1).clip(0)]
    return np.asarray(doubted[affected & (doubted >= state.first_row)])


def _append_batch(state: State) -> None:
    raw_codes = state.raw.cells[state.batch_start :]
    marks = state.marks.view[state.batch_start :]
    codes = raw_codes.copy()
    for column, spellings in enumerate(state.spellings):
        if spellings.entries:
            codes[:, column] = _canonical_codes(state, column)[raw_codes[:, column]]
    state.canonical.append(codes)
    if state.has_absent:
        codes[marks & ABSENT > 0] = UNKNOWN
    state.repaired.append(codes)
    if state.counting.hides_known_errors:
        codes[marks & KNOWN_ERROR > 0] = UNKNOWN
    state.counted.append(codes)


def _advance_stable_version(state: State) -> None:
    rows, edits = state.canonical.mark
    if rows > EXACT_ROWS and not state.first_row:  # Round down to the last step of growth.
        base, growth = (EXACT_ROWS, 1.1) if rows < STABLE_ROWS else (STABLE_ROWS, 1.5)
        rows = int(base * growth ** math.floor(math.log(rows / base, growth)))
    stable_rows, stable_edits = state.stable_version
    few_edits = rows >= STABLE_ROWS and (edits - stable_edits) * ROWS_PER_EDIT < rows
    if rows != stable_rows or not few_edits:
        state.stable_version = rows, edits


def set_structures(state: State, changes: StructureChanges) -> None:
    """Take newly fitted structures, and drop the indexes of contexts that none of them uses."""
    if changes.fitted:
        state.structures |= changes.fitted
        state.keep_group_indexes({context for fit in state.structures.values() for context in fit.contexts})


def set_models(state: State, trained: TrainedModels) -> None:
    for column, model in trained.models.items():
        state.versions[column] = model.version
    state.models.update(trained.models)


def repair(state: State, repairs: Repairs) -> None:
    """Apply a batch's repairs, withdrawals and suggestions."""
    touched = repairs.changes, repairs.suggestions, repairs.overruled
    changes, suggestions, overruled = touched
    rows, columns = unpaired(union(*(paired(cells.rows, cells.columns) for cells in touched)))
    _count_verdicts(state, rows, columns, -1)
    state.marks.view[overruled.rows, overruled.columns] ^= OVERRULED
    _write_repairs(state, changes)
    state.suggested.view[suggestions.rows, suggestions.columns] = suggestions.codes
    _count_verdicts(state, rows, columns, 1)

    state.marks.view[repairs.flagged.rows, repairs.flagged.columns] |= FLAGGED
    for cells in touched:
        first_time = ~state.marked(cells.rows, cells.columns, DOUBTED)
        state.marks.view[cells.rows, cells.columns] |= DOUBTED
        for column in set(cells.columns[first_time].tolist()):
            state.doubted[column].append(cells.rows[first_time & (cells.columns == column)])
    if state.batch_start < len(state):  # A round of decisions does not judge inherited repairs.
        state.inherited = False


def _write_repairs(state: State, changes: Cells) -> None:
    state.repaired.set(changes.rows, changes.columns, changes.codes)
    if state.counting.counts_repairs and state.strategy.builds_on_repairs:
        state.counted.set(changes.rows, changes.columns, changes.codes)
    differs = changes.codes != state.canonical.cells[changes.rows, changes.columns]
    state.marks.view[changes.rows, changes.columns] &= ~np.uint8(REPAIRED)
    state.marks.view[changes.rows[differs], changes.columns[differs]] |= REPAIRED
