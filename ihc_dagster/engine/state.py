"""What the engine knows about a dataset between stages."""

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
    SpellingChanges,
    Structure,
    StructureChanges,
    TrainedModels,
)
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.spelling_map import SpellingMap
from ihc_dagster.engine.strategies import COUNTING, STRATEGIES
from ihc_dagster.rules.columns import ColumnNames, former_names

KNOWN_ERROR, DECIDED, FLAGGED, DOUBTED, REPAIRED, ABSENT, REMOVED = 1, 2, 4, 8, 16, 32, 64
"""A cell's marks. An absent one is no evidence, and counts as decided. All cells of a removed row
are absent."""
OVERRULED = 128
"""The mark of a cell in which the judge is sure that one value has taken another's place."""
EXACT_ROWS, SETTLED_ROWS, SETTLED_EDITS = 1500, 20_000, 200
"""Slowly changing facts are taken anew for each batch, then after 10% of growth, then after 50%. From then on
edits count once one row in so many has had one."""


class State(Indexes):
    """Only the stages in `loop.CHANGES` change it. Counts and indexes are caches that follow it."""

    def __init__(self, columns: Sequence[str], settings: Settings, width: int | None = None) -> None:
        """It begins with the first `width` of the columns, and gains the others with their first rows."""
        super().__init__()
        self.settings = settings
        self._names = ColumnNames(columns, former_names(columns))
        self.columns = columns = self._names.first(width or len(columns))
        self.column_settings = ColumnSettings(columns, settings)
        self.strategy = STRATEGIES[settings.strategy]
        self.counting = COUNTING[settings.model]
        self.vocabularies = list(map(self.new_vocabulary, range(len(columns))))
        self.raw = CodedTable(len(columns))  # As it came in.
        self.spellings = [SpellingMap() for _ in columns]
        self.spelled_rows = 0
        self.respelled_rows = NO_ROWS
        """The old rows whose verdicts rest on a value that the latest batch has respelled."""
        self.canonical = CodedTable(len(columns))  # With one code for each thing.
        self.repaired = CodedTable(len(columns))
        self.counted = CodedTable(len(columns))  # The table that is counted.
        self.marks = GrowingArray(np.uint8, len(columns))
        self.suggested = GrowingArray(np.int32, len(columns))  # A suggested code + 1, or 0.
        self.decided = GrowingArray(np.int64, 2)  # row, column
        self.doubted = [GrowingArray(np.int64) for _ in columns]  # Rows that ever had a repair or suggestion.
        self.models: dict[int, Model] = {}
        self.structures: dict[int, Structure] = {}
        self.versions = [0] * len(columns)
        self.blanks = Blanks()
        self.has_absent = False
        self.departed: Ints = self.canonical.cells
        """The values of the rows that the latest batch has removed."""
        self._carried = Cells()
        self.batch = 0
        self.batch_start = 0
        self.settled = 0, 0
        """The moment of `observed` that slowly changing facts are taken from."""
        self.repair_counts = [GrowingArray(np.int64) for _ in columns]
        """By the code that was typed: the undecided cells that hold a repair."""
        self.suggestions = 0
        self.overruled = np.zeros(len(columns), np.int64)
        """By column: the undecided cells that are marked so."""
        self.inherited = False
        """Its repairs were read from the record, and no batch has judged them since."""

    def saved(self) -> dict[str, Any]:
        """All that does not follow from the settings, or quickly from the rest."""
        given = "settings", "column_settings", "strategy", "counting", "columns", "_names", "keeper", "lock"
        lasting = {name: held for name, held in self.caches.items() if held.lasting}
        return {name: value for name, value in vars(self).items() if name not in given} | {
            "caches": lasting,
            "names": list(self.columns),
        }

    def load(self, saved: dict[str, Any]) -> None:
        """Fill a new state."""
        self._reshape(self._names.first(len(names := saved.pop("names"))))
        vars(self).update(saved)
        if names != list(self.columns):
            self.caches.clear()

    def __len__(self) -> int:
        return len(self.raw)

    @property
    def first_row(self) -> int:
        return 0 if self.strategy.sees_history else self.batch_start

    @property
    def moment(self) -> tuple[int, ...]:
        """Changes with every batch and every round of decisions."""
        return *self.counted.mark, len(self.decided)

    def new_vocabulary(self, column: int) -> Vocabulary:
        """Under a typed rule a null marker is a placeholder, which is written as an empty cell."""
        return Vocabulary(() if column in self.column_settings.types else self.settings.nulls)

    def rename(self, columns: ColumnNames) -> None:
        """Take the dataset's names as they are now, with those of columns that are yet to come."""
        self._names, own = columns, columns.first(len(self.columns))
        if own != self.columns:
            self._reshape(own)

    def _reshape(self, columns: ColumnNames) -> None:
        self.columns, self.column_settings = columns, ColumnSettings(columns, self.settings)
        self.caches.clear()

    def widen(self, width: int) -> None:
        """The new columns are absent in the old rows. They may predict any other, so all models
        train again."""
        added = range(len(self.columns), width)
        if not added:
            return
        self._reshape(self._names.first(width))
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
        self.models, self.has_absent = {}, self.has_absent or len(self) > 0

    def _absent_codes(self) -> list[tuple[CodedTable, int]]:
        return [
            (self.raw, MISSING),
            (self.canonical, MISSING),
            (self.repaired, UNKNOWN),
            (self.counted, UNKNOWN),
        ]

    def arrive(self, arrival: EncodedBatch) -> None:
        self.widen(arrival.codes.shape[1])
        for vocabulary, texts in zip(self.vocabularies, arrival.new_values, strict=True):
            vocabulary.texts.extend(texts)
        self.batch, self.batch_start = arrival.batch, len(self)
        self.raw.append(arrival.codes)
        self.marks.resize(len(self))
        self.suggested.resize(len(self))
        self.blanks.add(arrival.blanks, arrival.blank_texts)
        errors, decisions = arrival.known_errors, arrival.decisions
        self.marks.view[errors.rows, errors.columns] |= KNOWN_ERROR
        for start, stop, columns in arrival.absent:
            self.marks.view[start:stop, columns] = ABSENT | DECIDED
        self.has_absent |= bool(arrival.absent or len(arrival.removed))
        self._remove(arrival.removed)
        for column, text, means, is_word in arrival.meanings:
            if is_word:
                self.spellings[column].words[text.lower()] = text, means
            else:
                self.spellings[column].decided[text] = means
        if len(arrival.codes):  # They are on its own rows, which have no codes for things yet.
            self._carried = decisions
        else:
            self._decide(decisions)
        if not self.strategy.incremental:
            self.caches.clear()
            self.models, self.structures = {}, {}

    def _remove(self, rows: Ints) -> None:
        old, width = rows[rows < self.batch_start], len(self.columns)
        self.departed = self.canonical.cells[old]
        cells = np.repeat(old, width), np.tile(np.arange(width), len(old))
        self.count_standing(*cells, -1)
        for table, code in self._absent_codes():
            table.set(*cells, np.full(len(old) * width, code))
        self.raw.cells[rows] = MISSING  # Nothing has counted the batch's own rows yet.
        self.marks.view[rows], self.suggested.view[rows] = ABSENT | DECIDED | REMOVED, 0

    def _decide(self, decisions: Cells) -> None:
        there = ~self.marked(decisions.rows, 0, REMOVED)
        rows, columns, codes = decisions.rows[there], decisions.columns[there], decisions.codes[there]
        counted = codes.copy()
        self.count_standing(rows, columns, -1)
        for column in set(columns.tolist()):
            counted[columns == column] = self._seen(column)[codes[columns == column]]
        self.counted.set(rows, columns, counted)
        self.repaired.set(rows, columns, codes)
        self.marks.view[rows, columns] = self.marks.view[rows, columns] & ~np.uint8(ABSENT) | DECIDED
        self.suggested.view[rows, columns] = 0
        self.decided.append(np.column_stack((rows, columns)))

    def count_standing(self, rows: Ints, columns: Ints, sign: int) -> None:
        """Add these distinct cells to the repairs and suggestions that stand, or take them out."""
        marks = self.marks.view[rows, columns]
        self.suggestions += sign * int(np.count_nonzero(self.suggested.view[rows, columns]))
        np.add.at(self.overruled, columns[marks & (OVERRULED | DECIDED) == OVERRULED], sign)
        repaired = marks & (REPAIRED | DECIDED) == REPAIRED
        for column in set(columns[repaired].tolist()):
            self.repair_counts[column].resize(len(self.vocabularies[column]))
            codes = self.raw.cells[rows[repaired & (columns == column)], column]
            np.add.at(self.repair_counts[column].view, codes, sign)

    def _seen(self, column: int) -> Ints:
        return self.spellings[column].seen(len(self.vocabularies[column]))

    def respell(self, found: SpellingChanges) -> None:
        due = []
        for column, entries in found.changes.items():
            vocabulary, before = self.vocabularies[column], self._seen(column).copy()
            for entry in entries:
                if code := vocabulary.intern(entry.value):
                    self.spellings[column].put(
                        code, entry, code if entry.form is None else vocabulary.intern(entry.form)
                    )
            moved = self._seen(column)[: len(before)] != before
            in_batch = moved[self.raw.cells[self.batch_start :, column]].sum()
            if self.raw_frequencies(column)[: len(before)][moved].sum() > in_batch:
                due.append(self._move_old_cells(column, moved))
        for column, texts in found.new_values.items():
            for text in texts:
                self.vocabularies[column].intern(text)
        self.spelled_rows, self.respelled_rows = found.judged_at, union(*due)
        typed = self.raw.cells[self.batch_start :]
        codes = typed.copy()
        for column in (column for column, spelling in enumerate(self.spellings) if spelling.entries):
            codes[:, column] = self._seen(column)[typed[:, column]]
        self.canonical.append(codes)
        if self.has_absent:
            codes[self.marks.view[self.batch_start :] & ABSENT > 0] = UNKNOWN
        self.repaired.append(codes)
        if self.counting.hides_known_errors:
            codes[self.marks.view[self.batch_start :] & KNOWN_ERROR > 0] = UNKNOWN
        self.counted.append(codes)
        self._decide(self._carried)
        self._carried = Cells()
        self._settle()

    def _settle(self) -> None:
        rows, edits = self.canonical.mark
        if rows > EXACT_ROWS and not self.first_row:
            base, growth = (EXACT_ROWS, 1.1) if rows < SETTLED_ROWS else (SETTLED_ROWS, 1.5)
            rows = int(base * growth ** math.floor(math.log(rows / base, growth)))
        few_edits = rows >= SETTLED_ROWS and (edits - self.settled[1]) * SETTLED_EDITS < rows
        if rows != self.settled[0] or not few_edits:
            self.settled = rows, edits

    def rows_holding(self, column: int, codes: Ints) -> Ints:
        """The sorted rows in which one of these values was typed."""
        return np.sort(self.holders(column).members(codes)[1])

    def _move_old_cells(self, column: int, moved: Mask) -> Ints:
        """Give the earlier rows that hold these values their new codes. Returns the rows to judge again."""
        rows = self.rows_holding(column, np.flatnonzero(moved))
        rows = rows[rows < self.batch_start]
        codes, marks = self._seen(column)[self.raw.cells[rows, column]], self.marks.view[rows, column]
        counted = DECIDED | KNOWN_ERROR | REPAIRED * self.counting.counts_repairs
        for table, kept in (
            (self.canonical, 0),
            (self.counted, counted),
            (self.repaired, DECIDED | REPAIRED),
        ):
            free = marks & kept == 0
            table.set(rows[free], np.full(free.sum(), column), codes[free])
        doubted = self.doubted[column].view
        proposed = self.repaired.cells[doubted, column], (self.suggested.view[doubted, column] - 1).clip(0)
        moved = np.append(moved, np.zeros(len(self.vocabularies[column]) - len(moved), bool))
        due = doubted[moved[self.raw.cells[doubted, column]] | moved[proposed[0]] | moved[proposed[1]]]
        return np.asarray(due[due >= self.first_row])

    def restructure(self, found: StructureChanges) -> None:
        self.structures |= found.fitted
        used = {("timeline", context) for each in self.structures.values() for context in each.contexts}
        for name in list(self.caches) if found.fitted else ():
            if isinstance(name, tuple) and name[0] == "timeline" and name not in used:
                del self.caches[name]

    def adopt(self, training: TrainedModels) -> None:
        for attribute, model in training.models.items():
            self.versions[attribute] = model.version
        self.models.update(training.models)

    def repair(self, repairs: Repairs) -> None:
        changes, suggestions, overruled = repairs.changes, repairs.suggestions, repairs.overruled
        touched = union(*(paired(cells.rows, cells.columns) for cells in (changes, suggestions, overruled)))
        self.count_standing(touched >> 32, touched & 0xFFFFFFFF, -1)
        self.marks.view[overruled.rows, overruled.columns] ^= OVERRULED
        self.inherited &= self.batch_start == len(self)
        self.repaired.set(changes.rows, changes.columns, changes.codes)
        if self.counting.counts_repairs and self.strategy.builds_on_repairs:
            self.counted.set(changes.rows, changes.columns, changes.codes)
        repaired = changes.codes != self.canonical.cells[changes.rows, changes.columns]
        marks = self.marks.view[changes.rows, changes.columns]
        self.marks.view[changes.rows, changes.columns] = marks & ~np.uint8(REPAIRED) | REPAIRED * repaired
        self.suggested.view[suggestions.rows, suggestions.columns] = suggestions.codes
        self.count_standing(touched >> 32, touched & 0xFFFFFFFF, 1)
        self.marks.view[repairs.flagged.rows, repairs.flagged.columns] |= FLAGGED
        for cells in (changes, suggestions, overruled):
            first_time = ~self.marked(cells.rows, cells.columns, DOUBTED)
            self.marks.view[cells.rows, cells.columns] |= DOUBTED
            for column in set(cells.columns[first_time].tolist()):
                self.doubted[column].append(cells.rows[first_time & (cells.columns == column)])

    def marked(self, rows: Ints, column: int | Ints, mark: int) -> Mask:
        return cast(Mask, self.marks.view[rows, column] & mark > 0)

    def modelled(self, roles: Sequence[str]) -> dict[int, Structure]:
        """The structures of the columns that are categories now."""
        return {a: structure for a, structure in self.structures.items() if roles[a] == "category"}

    def text(self, row: int, column: int) -> str:
        """A cell exactly as it came in."""
        code = self.raw.cells[row, column]
        return self.vocabularies[column].texts[code] if code else self.blanks.text(row, column)

    def remaining(self, rows: Ints) -> Ints:
        """Those that have not been removed."""
        return rows[~self.marked(rows, 0, REMOVED)] if self.has_absent else rows

    def sample(self, column: int, most: int, start: int | None = None, stop: int | None = None) -> Ints:
        """Rows that have the column, spread evenly over a range; by default, over the evidence."""
        start, stop = self.first_row if start is None else start, len(self) if stop is None else stop
        if not self.has_absent:
            return spread(start, stop, most)
        looked_at = 16 * most
        while True:  # At no more rows of a long table than it takes.
            rows = spread(start, stop, looked_at)
            rows = rows[self.marks.view[rows, column] & ABSENT == 0]
            if len(rows) >= most or looked_at >= stop - start:
                return np.asarray(rows[spread(0, len(rows), most)])
            looked_at *= 8

    def decided_rows(self, column: int) -> Ints:
        if not len(self.decided):
            return NO_ROWS
        return self.remaining(distinct(self.decided.view[self.decided.view[:, 1] == column, 0]))
