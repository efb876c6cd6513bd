"""Everything that the engine knows about a dataset between stages."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from ihc_dagster.engine.blanks import Blanks
from ihc_dagster.engine.coded.arrays import (
    MISSING,
    NO_ROWS,
    UNKNOWN,
    Ints,
    Mask,
    distinct,
    paired,
    spread,
    union,
    unpaired,
)
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.table import CodedTable
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.column_settings import ColumnSettings
from ihc_dagster.engine.indexes import Indexes
from ihc_dagster.engine.records import (
    Cells,
    EncodedBatch,
    Model,
    Repairs,
    Spelling,
    SpellingChanges,
    Structure,
    StructureChanges,
    TrainedModels,
)
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.spelling_map import SpellingMap
from ihc_dagster.engine.strategies import COUNTING, STRATEGIES
from ihc_dagster.rules.columns import ColumnNames, former_names

# A cell's marks, which are the bits of `State.marks`.
KNOWN_ERROR = 1  # The user has listed it as wrong.
DECIDED = 2  # No model may change it: a person has decided it, or it is absent.
FLAGGED = 4  # It has been flagged at some time.
DOUBTED = 8  # It is listed in `State.doubted`.
REPAIRED = 16  # It holds a repair.
ABSENT = 32  # Its delivery lacked the column, or its row is removed. It is no evidence.
REMOVED = 64  # Its row has been deleted, or replaced by a later version.
OVERRULED = 128  # The judge is sure that one value has taken another's place in it.

EXACT_ROWS = 1500
"""Up to so many rows `stable_version` moves with each batch, and from then on after 10% of growth."""
STABLE_ROWS = 20_000
"""From so many rows on it moves after 50% of growth, or once one row in `ROWS_PER_EDIT` has had an edit."""
ROWS_PER_EDIT = 200

_NOT_SAVED = {"settings", "column_settings", "strategy", "counting", "columns", "_names", "keeper", "lock"}


class State(Indexes):
    """A dataset's rows as codes, with its spellings, models and verdicts.

    The rows are kept in four tables of one shape. Take a cell that came as "chicgo ", a variant of "Chicgo",
    which the judge has repaired to "Chicago":

    | Table | Holds the code of | Because it has |
    |---|---|---|
    | `raw` | "chicgo " | the cells as they came in |
    | `canonical` | "Chicgo" | each variant replaced by its form |
    | `repaired` | "Chicago" | repairs and people's decisions too; it is the cleaned table |
    | `counted` | "Chicgo" | what the statistics are taken from |

    `counted` has people's decisions. Under the robust method it has no repairs, so that a repair is never
    evidence for itself, and known errors are `UNKNOWN`. The paper's method would count "Chicago".

    A row keeps its number for ever, even when it is removed. Only the stages in `loop.CHANGES` change the
    state. Counts and indexes are caches that follow its tables; see `Indexes`.
    """

    def __init__(self, columns: Sequence[str], settings: Settings, width: int | None = None) -> None:
        """Begin with the first `width` of the columns. The others are added with their first rows."""
        super().__init__()
        self.settings = settings
        self._names = ColumnNames(columns, former_names(columns))
        self.columns = self._names.first(width or len(columns))
        width = len(self.columns)
        self.column_settings = ColumnSettings(self.columns, settings)
        self.strategy = STRATEGIES[settings.strategy]
        self.counting = COUNTING[settings.model]

        self.vocabularies = [self.new_vocabulary(column) for column in range(width)]
        self.raw = CodedTable(width)
        self.canonical = CodedTable(width)
        self.repaired = CodedTable(width)
        self.counted = CodedTable(width)
        self.marks = GrowingArray(np.uint8, width)
        self.blanks = Blanks()
        self.has_absent = False
        self.stable_version = 0, 0
        """The version of `canonical` that slowly changing facts are taken from."""

        self.spellings = [SpellingMap() for _ in range(width)]
        self.spelled_rows = 0
        """The table's rows when all values were last judged."""
        self.structures: dict[int, Structure] = {}
        self.models: dict[int, Model] = {}
        self.versions = [0] * width
        """By column: the version of its latest model."""

        self.suggested = GrowingArray(np.int32, width)
        """By cell: the suggested code + 1, or 0."""
        self.decided = GrowingArray(np.int64, 2)
        """The row and column of each decision on a cell, in order."""
        self.doubted = [GrowingArray(np.int64) for _ in range(width)]
        """By column: the rows that ever had a repair or a suggestion, or were overruled."""
        self.repair_counts = [GrowingArray(np.int64) for _ in range(width)]
        """By column and raw code: the undecided cells that hold a repair."""
        self.suggestions = 0
        """How many cells have a suggestion."""
        self.overruled = np.zeros(width, np.int64)
        """By column: the undecided cells that are marked `OVERRULED`."""
        self.inherited = False
        """The repairs were read from the record, and no batch has judged them since."""

        self.batch = 0
        self.batch_start = 0
        """The first row of the latest batch."""
        self.respelled_rows = NO_ROWS
        """The old rows whose verdicts rest on a value that the latest batch has respelled."""
        self.removed_values: Ints = self.canonical.cells
        """The canonical values of the old rows that the latest batch has removed."""
        self._pending_decisions = Cells()

    def saved(self) -> dict[str, Any]:
        """Return all that does not follow from the settings, or quickly from the rest. It can be pickled."""
        saved = {name: value for name, value in vars(self).items() if name not in _NOT_SAVED}
        saved["caches"] = {name: entry for name, entry in self.caches.items() if entry.lasting}
        saved["names"] = list(self.columns)
        return saved

    def load(self, saved: dict[str, Any]) -> None:
        """Fill a new state with what `saved` returned."""
        names = saved.pop("names")
        self._set_columns(self._names.first(len(names)))
        vars(self).update(saved)
        if names != list(self.columns):
            self.caches.clear()

    # Reading

    def __len__(self) -> int:
        return len(self.raw)

    @property
    def first_row(self) -> int:
        return 0 if self.strategy.sees_history else self.batch_start

    @property
    def moment(self) -> tuple[int, ...]:
        """A version for caches, which changes with every batch and every round of decisions."""
        return *self.counted.mark, len(self.decided)

    def marked(self, rows: Ints, column: int | Ints, mark: int) -> Mask:
        """Tell which of these cells have the mark."""
        return cast(Mask, self.marks.view[rows, column] & mark > 0)

    def modelled(self, roles: Sequence[str]) -> dict[int, Structure]:
        """Return the structures of the columns that are categories now."""
        return {column: fit for column, fit in self.structures.items() if roles[column] == "category"}

    def text(self, row: int, column: int) -> str:
        """Return a cell exactly as it came in."""
        code = self.raw.cells[row, column]
        return self.vocabularies[column].texts[code] if code else self.blanks.text(row, column)

    def remaining(self, rows: Ints) -> Ints:
        """Return those of the rows that have not been removed."""
        return rows[~self.marked(rows, 0, REMOVED)] if self.has_absent else rows

    def rows_holding(self, column: int, codes: Ints) -> Ints:
        """Return the sorted rows that came with one of these values."""
        return np.sort(self.holders(column).rows(codes))

    def decided_rows(self, column: int) -> Ints:
        """Return the sorted rows in which a person has decided this column."""
        if not len(self.decided):
            return NO_ROWS
        rows, columns = self.decided.view.T
        return self.remaining(distinct(rows[columns == column]))

    def sample(self, column: int, most: int, start: int | None = None, stop: int | None = None) -> Ints:
        """Return rows that have the column, spread evenly over a range; by default, over all evidence."""
        start = self.first_row if start is None else start
        stop = len(self) if stop is None else stop
        if not self.has_absent:
            return spread(start, stop, most)
        tried = 16 * most
        while True:  # Read no more rows of a long table than it takes.
            rows = spread(start, stop, tried)
            rows = rows[~self.marked(rows, column, ABSENT)]
            if len(rows) >= most or tried >= stop - start:
                return np.asarray(rows[spread(0, len(rows), most)])
            tried *= 8

    # Columns

    def new_vocabulary(self, column: int) -> Vocabulary:
        """Make a column's vocabulary. Under a typed rule, null markers are placeholders and get codes."""
        return Vocabulary(() if column in self.column_settings.types else self.settings.nulls)

    def rename(self, columns: ColumnNames) -> None:
        """Take the dataset's names as they are now, with those of columns that are yet to come."""
        self._names = columns
        present = columns.first(len(self.columns))
        if present != self.columns:
            self._set_columns(present)

    def _set_columns(self, columns: ColumnNames) -> None:
        self.column_settings = ColumnSettings(columns, self.settings)
        self.columns = columns
        self.caches.clear()

    def widen(self, width: int) -> None:
        """Add columns, which are absent in the old rows. They may predict any other, so all models go."""
        added = range(len(self.columns), width)
        if not added:
            return
        self._set_columns(self._names.first(width))
        for column in added:
            self.vocabularies.append(self.new_vocabulary(column))
            self.spellings.append(SpellingMap())
            self.doubted.append(GrowingArray(np.int64))
            self.repair_counts.append(GrowingArray(np.int64))
            self.versions.append(0)
        for table, code in self._absent_codes():
            table.widen(width, code)
        self.overruled = np.append(self.overruled, np.zeros(len(added), np.int64))
        self.suggested.widen(width)
        self.marks.widen(width, ABSENT | DECIDED)
        self.models = {}
        self.has_absent |= len(self) > 0

    def _absent_codes(self) -> list[tuple[CodedTable, int]]:
        """Pair each table with the code that an absent cell has in it."""
        return [
            (self.raw, MISSING),
            (self.canonical, MISSING),
            (self.repaired, UNKNOWN),
            (self.counted, UNKNOWN),
        ]

    # The changes that stages make, in their order

    def arrive(self, encoded: EncodedBatch) -> None:
        """Take in new rows, removals and decisions. The rows enter only `raw`; `respell` does the rest."""
        self.widen(encoded.codes.shape[1])
        for vocabulary, texts in zip(self.vocabularies, encoded.new_values, strict=True):
            vocabulary.texts.extend(texts)
        self.batch = encoded.batch
        self.batch_start = len(self)
        self.raw.append(encoded.codes)
        self.marks.resize(len(self))
        self.suggested.resize(len(self))
        self.blanks.add(encoded.blanks, encoded.blank_texts)
        self.marks.view[encoded.known_errors.rows, encoded.known_errors.columns] |= KNOWN_ERROR
        for start, stop, columns in encoded.absent:
            self.marks.view[start:stop, columns] = ABSENT | DECIDED
        self.has_absent |= bool(encoded.absent or len(encoded.removed))
        self._remove(encoded.removed)
        for column, text, means, is_word in encoded.meanings:
            if is_word:
                self.spellings[column].words[text.lower()] = text, means
            else:
                self.spellings[column].decided[text] = means
        if len(encoded.codes):  # These decisions are on the new rows, so they must wait for `respell`.
            self._pending_decisions = encoded.decisions
        else:
            self._decide(encoded.decisions)
        if not self.strategy.incremental:
            self.caches.clear()
            self.models = {}
            self.structures = {}

    def _remove(self, rows: Ints) -> None:
        old_rows = rows[rows < self.batch_start]
        self.removed_values = self.canonical.cells[old_rows]
        cell_rows = np.repeat(old_rows, len(self.columns))
        cell_columns = np.tile(np.arange(len(self.columns)), len(old_rows))
        self._count_verdicts(cell_rows, cell_columns, -1)
        for table, code in self._absent_codes():
            table.set(cell_rows, cell_columns, np.full(len(cell_rows), code))
        self.raw.cells[rows] = MISSING  # Nothing has counted the new rows yet, so they need no logged edit.
        self.marks.view[rows] = ABSENT | DECIDED | REMOVED
        self.suggested.view[rows] = 0

    def _decide(self, decisions: Cells) -> None:
        in_table = ~self.marked(decisions.rows, 0, REMOVED)
        rows = decisions.rows[in_table]
        columns = decisions.columns[in_table]
        codes = decisions.codes[in_table]
        self._count_verdicts(rows, columns, -1)
        canonical_codes = codes.copy()
        for column in set(columns.tolist()):
            canonical_codes[columns == column] = self._canonical_codes(column)[codes[columns == column]]
        self.counted.set(rows, columns, canonical_codes)
        self.repaired.set(rows, columns, codes)
        self.marks.view[rows, columns] &= ~np.uint8(ABSENT)
        self.marks.view[rows, columns] |= DECIDED
        self.suggested.view[rows, columns] = 0
        self.decided.append(np.column_stack((rows, columns)))

    def _count_verdicts(self, rows: Ints, columns: Ints, sign: int) -> None:
        """Add (+1) or take out (-1) distinct cells in `suggestions`, `overruled` and `repair_counts`."""
        marks = self.marks.view[rows, columns]
        self.suggestions += sign * int(np.count_nonzero(self.suggested.view[rows, columns]))
        np.add.at(self.overruled, columns[marks & (OVERRULED | DECIDED) == OVERRULED], sign)
        repaired = marks & (REPAIRED | DECIDED) == REPAIRED
        for column in set(columns[repaired].tolist()):
            self.repair_counts[column].resize(len(self.vocabularies[column]))
            codes = self.raw.cells[rows[repaired & (columns == column)], column]
            np.add.at(self.repair_counts[column].view, codes, sign)

    def _canonical_codes(self, column: int) -> Ints:
        """Return the canonical code of each raw code."""
        return self.spellings[column].seen(len(self.vocabularies[column]))

    def respell(self, spellings: SpellingChanges) -> None:
        """Apply new forms to the old rows, and add the batch's rows to the three tables after `raw`."""
        respelled = [self._put_spellings(column, entries) for column, entries in spellings.changes.items()]
        for column, texts in spellings.new_values.items():
            for text in texts:
                self.vocabularies[column].intern(text)
        self.spelled_rows = spellings.judged_at
        self.respelled_rows = union(*respelled)
        self._append_batch()
        self._decide(self._pending_decisions)
        self._pending_decisions = Cells()
        self._advance_stable_version()

    def _put_spellings(self, column: int, entries: list[Spelling]) -> Ints:
        """Change the forms of some of a column's values, and return the old rows to judge again."""
        vocabulary = self.vocabularies[column]
        before = self._canonical_codes(column).copy()
        for entry in entries:
            code = vocabulary.intern(entry.value)
            if code != MISSING:
                form = code if entry.form is None else vocabulary.intern(entry.form)
                self.spellings[column].put(code, entry, form)
        moved = self._canonical_codes(column)[: len(before)] != before
        new_cells = moved[self.raw.cells[self.batch_start :, column]].sum()
        all_cells = self.raw_frequencies(column)[: len(before)][moved].sum()
        return self._move_old_cells(column, moved) if all_cells > new_cells else NO_ROWS

    def _move_old_cells(self, column: int, moved: Mask) -> Ints:
        """Recode the old cells whose raw code has `moved`, and return the rows to judge again."""
        rows = self.rows_holding(column, np.flatnonzero(moved))
        rows = rows[rows < self.batch_start]
        codes = self._canonical_codes(column)[self.raw.cells[rows, column]]
        pinned_in_counted = DECIDED | KNOWN_ERROR | (REPAIRED if self.counting.counts_repairs else 0)
        pinned = [(self.canonical, 0), (self.counted, pinned_in_counted), (self.repaired, DECIDED | REPAIRED)]
        for table, pinning_marks in pinned:
            free = ~self.marked(rows, column, pinning_marks)
            table.set(rows[free], np.full(free.sum(), column), codes[free])

        moved = np.append(moved, np.zeros(len(self.vocabularies[column]) - len(moved), bool))
        doubted = self.doubted[column].view
        affected = moved[self.raw.cells[doubted, column]]
        affected |= moved[self.repaired.cells[doubted, column]]
        affected |= moved[(self.suggested.view[doubted, column] - 1).clip(0)]
        return np.asarray(doubted[affected & (doubted >= self.first_row)])

    def _append_batch(self) -> None:
        raw_codes = self.raw.cells[self.batch_start :]
        marks = self.marks.view[self.batch_start :]
        codes = raw_codes.copy()
        for column, spellings in enumerate(self.spellings):
            if spellings.entries:
                codes[:, column] = self._canonical_codes(column)[raw_codes[:, column]]
        self.canonical.append(codes)
        if self.has_absent:
            codes[marks & ABSENT > 0] = UNKNOWN
        self.repaired.append(codes)
        if self.counting.hides_known_errors:
            codes[marks & KNOWN_ERROR > 0] = UNKNOWN
        self.counted.append(codes)

    def _advance_stable_version(self) -> None:
        rows, edits = self.canonical.mark
        if rows > EXACT_ROWS and not self.first_row:  # Round down to the last step of growth.
            base, growth = (EXACT_ROWS, 1.1) if rows < STABLE_ROWS else (STABLE_ROWS, 1.5)
            rows = int(base * growth ** math.floor(math.log(rows / base, growth)))
        stable_rows, stable_edits = self.stable_version
        few_edits = rows >= STABLE_ROWS and (edits - stable_edits) * ROWS_PER_EDIT < rows
        if rows != stable_rows or not few_edits:
            self.stable_version = rows, edits

    def set_structures(self, changes: StructureChanges) -> None:
        """Take newly fitted structures, and drop the indexes of contexts that none of them uses."""
        if changes.fitted:
            self.structures |= changes.fitted
            self.keep_group_indexes({context for fit in self.structures.values() for context in fit.contexts})

    def set_models(self, trained: TrainedModels) -> None:
        for column, model in trained.models.items():
            self.versions[column] = model.version
        self.models.update(trained.models)

    def repair(self, repairs: Repairs) -> None:
        """Apply a batch's repairs, withdrawals and suggestions."""
        updates = repairs.changes, repairs.suggestions, repairs.overruled
        changes, suggestions, overruled = updates
        rows, columns = unpaired(union(*(paired(cells.rows, cells.columns) for cells in updates)))
        self._count_verdicts(rows, columns, -1)
        self.marks.view[overruled.rows, overruled.columns] ^= OVERRULED
        self._write_repairs(changes)
        self.suggested.view[suggestions.rows, suggestions.columns] = suggestions.codes
        self._count_verdicts(rows, columns, 1)

        self.marks.view[repairs.flagged.rows, repairs.flagged.columns] |= FLAGGED
        for cells in updates:
            first_time = ~self.marked(cells.rows, cells.columns, DOUBTED)
            self.marks.view[cells.rows, cells.columns] |= DOUBTED
            for column in set(cells.columns[first_time].tolist()):
                self.doubted[column].append(cells.rows[first_time & (cells.columns == column)])
        if self.batch_start < len(self):  # A round of decisions does not judge inherited repairs.
            self.inherited = False

    def _write_repairs(self, changes: Cells) -> None:
        self.repaired.set(changes.rows, changes.columns, changes.codes)
        if self.counting.counts_repairs and self.strategy.builds_on_repairs:
            self.counted.set(changes.rows, changes.columns, changes.codes)
        differs = changes.codes != self.canonical.cells[changes.rows, changes.columns]
        self.marks.view[changes.rows, changes.columns] &= ~np.uint8(REPAIRED)
        self.marks.view[changes.rows[differs], changes.columns[differs]] |= REPAIRED
