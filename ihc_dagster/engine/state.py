"""What the engine knows about a dataset between stages."""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from ihc_dagster.engine.blanks import Blanks
from ihc_dagster.engine.coded.arrays import (
    MISSING,
    NO_ROWS,
    UNKNOWN,
    Growing,
    Ints,
    Mask,
    distinct,
    spread,
    union,
)
from ihc_dagster.engine.coded.table import Table
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.records import (
    Arrival,
    Cells,
    Lesson,
    Model,
    Repairs,
    Respellings,
    Structure,
    Structures,
    Training,
)
from ihc_dagster.engine.schema import Schema
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.spelling_map import SpellingMap
from ihc_dagster.engine.statistics.chains import Chains
from ihc_dagster.engine.statistics.counts import Context, Counts, Frequencies
from ihc_dagster.engine.strategies import COUNTING, STRATEGIES
from ihc_dagster.rules.columns import ColumnNames, former_names

KNOWN_ERROR, DECIDED, FLAGGED, DOUBTED, REPAIRED, ABSENT, REMOVED = 1, 2, 4, 8, 16, 32, 64
"""A cell's marks. An absent one is no evidence, and counts as decided. All cells of a removed row
are absent."""
Cached = TypeVar("Cached")


class State:
    """Only the stages in `loop.CHANGES` change it. Counts and indexes are caches that follow it."""

    def __init__(self, columns: Sequence[str], settings: Settings, width: int | None = None) -> None:
        """It begins with the first `width` of the columns, and gains the others with their first rows."""
        self.settings = settings
        self._names = ColumnNames(columns, former_names(columns))
        self.columns = columns = self._names.first(width or len(columns))
        self.schema = Schema(columns, settings)
        self.strategy = STRATEGIES[settings.strategy]
        self.counting = COUNTING[settings.model]
        self.vocabularies = list(map(self.new_vocabulary, range(len(columns))))
        self.typed = Table(len(columns))  # As it came in.
        self.spellings = [SpellingMap() for _ in columns]
        self.spelled_rows = 0
        self.respelled_rows = NO_ROWS
        """The old rows whose verdicts rest on a value that the latest batch has respelled."""
        self.observed = Table(len(columns))  # With one code for each thing.
        self.current = Table(len(columns))
        self.evidence = Table(len(columns))  # The table that is counted.
        self.marks = Growing(np.uint8, len(columns))
        self.suggested = Growing(np.int32, len(columns))  # A suggested code + 1, or 0.
        self.decided = Growing(np.int64, 2)  # row, column
        self.doubted = [Growing(np.int64) for _ in columns]  # Rows that ever had a repair or suggestion.
        self.models: dict[int, Model] = {}
        self.structures: dict[int, Structure] = {}
        self.versions = [0] * len(columns)
        self.lessons: dict[Lesson, None] = {}
        self.blanks = Blanks()
        self.has_absent = False
        self.departed: Ints = self.observed.cells
        """The values of the rows that the latest batch has removed."""
        self._carried = Cells()
        self.batch = 0
        self.batch_start = 0
        self.caches: dict[Hashable, tuple[Hashable, Any]] = {}
        self.lock = threading.RLock()

    def __len__(self) -> int:
        return len(self.typed)

    @property
    def first_row(self) -> int:
        """Where the rows that count as evidence begin."""
        return 0 if self.strategy.sees_history else self.batch_start

    @property
    def moment(self) -> tuple[int, ...]:
        """Changes with every batch and every round of decisions."""
        return *self.evidence.mark, len(self.decided)

    def new_vocabulary(self, column: int) -> Vocabulary:
        """Under a typed rule a null marker is a placeholder, which is written as an empty cell."""
        return Vocabulary(() if column in self.schema.types else self.settings.nulls)

    def rename(self, columns: ColumnNames) -> None:
        """Take the dataset's names as they are now, with those of columns that are yet to come."""
        self._names, own = columns, columns.first(len(self.columns))
        if own != self.columns:
            self._reshape(own)

    def _reshape(self, columns: ColumnNames) -> None:
        self.columns, self.schema = columns, Schema(columns, self.settings)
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
            self.doubted.append(Growing(np.int64))
            self.versions.append(0)
        for table, code in self._absent_codes():
            table.widen(width, code)
        self.suggested.widen(width)
        self.marks.widen(width, ABSENT | DECIDED)
        self.models, self.has_absent = {}, self.has_absent or len(self) > 0

    def _absent_codes(self) -> list[tuple[Table, int]]:
        return [
            (self.typed, MISSING),
            (self.observed, MISSING),
            (self.current, UNKNOWN),
            (self.evidence, UNKNOWN),
        ]

    def arrive(self, arrival: Arrival) -> None:
        self.widen(arrival.codes.shape[1])
        for vocabulary, texts in zip(self.vocabularies, arrival.new_values, strict=True):
            vocabulary.extend(texts)
        self.batch, self.batch_start = arrival.batch, len(self)
        self.typed.append(arrival.codes)
        self.marks.resize(len(self))
        self.suggested.resize(len(self))
        self.blanks.add(arrival.blanks, arrival.blank_texts)
        errors, decisions = arrival.known_errors, arrival.decisions
        self.marks.view[errors.rows, errors.columns] |= KNOWN_ERROR
        for start, stop, columns in arrival.absent:
            self.marks.view[start:stop, columns] = ABSENT | DECIDED
        self.has_absent |= bool(arrival.absent or len(arrival.removed))
        self._remove(arrival.removed)
        for column, value, means in arrival.meanings:
            self.spellings[column].decided[value] = means
        if len(arrival.codes):  # They are on its own rows, which have no codes for things yet.
            self._carried = decisions
        else:
            self._decide(decisions)
        if not self.strategy.incremental:
            self.caches.clear()
            self.models, self.structures = {}, {}

    def _remove(self, rows: Ints) -> None:
        old, width = rows[rows < self.batch_start], len(self.columns)
        self.departed = self.observed.cells[old]
        cells = np.repeat(old, width), np.tile(np.arange(width), len(old))
        for table, code in self._absent_codes():
            table.set(*cells, np.full(len(old) * width, code))
        self.typed.cells[rows] = MISSING  # Nothing has counted the batch's own rows yet.
        self.marks.view[rows], self.suggested.view[rows] = ABSENT | DECIDED | REMOVED, 0

    def _decide(self, decisions: Cells) -> None:
        there = ~self.marked(decisions.rows, 0, REMOVED)
        rows, columns, codes = decisions.rows[there], decisions.columns[there], decisions.codes[there]
        counted = codes.copy()
        for column in set(columns.tolist()):
            counted[columns == column] = self._seen(column)[codes[columns == column]]
        self.evidence.set(rows, columns, counted)
        self.current.set(rows, columns, codes)
        self.marks.view[rows, columns] = self.marks.view[rows, columns] & ~np.uint8(ABSENT) | DECIDED
        self.suggested.view[rows, columns] = 0
        self.decided.append(np.column_stack((rows, columns)))

    def _seen(self, column: int) -> Ints:
        return self.spellings[column].seen(len(self.vocabularies[column]))

    def respell(self, found: Respellings) -> None:
        due = []
        for column, entries in found.changes.items():
            vocabulary, before = self.vocabularies[column], self._seen(column).copy()
            for entry in entries:
                if code := vocabulary.intern(entry.value):
                    self.spellings[column].put(
                        code, entry, code if entry.form is None else vocabulary.intern(entry.form)
                    )
            moved = self._seen(column)[: len(before)] != before
            if (
                self.typed_frequencies(column)[: len(before)][moved].sum()
                > moved[self.typed.cells[self.batch_start :, column]].sum()
            ):
                due.append(self._move_old_cells(column, moved))
        for column, texts in found.new_values.items():
            for text in texts:
                self.vocabularies[column].intern(text)
        self.spelled_rows, self.respelled_rows = found.judged_at, union(*due)
        typed = self.typed.cells[self.batch_start :]
        codes = typed.copy()
        for column in (column for column, spelling in enumerate(self.spellings) if spelling.entries):
            codes[:, column] = self._seen(column)[typed[:, column]]
        self.observed.append(codes)
        if self.has_absent:
            codes[self.marks.view[self.batch_start :] & ABSENT > 0] = UNKNOWN
        self.current.append(codes)
        if self.counting.hides_known_errors:
            codes[self.marks.view[self.batch_start :] & KNOWN_ERROR > 0] = UNKNOWN
        self.evidence.append(codes)
        self._decide(self._carried)
        self._carried = Cells()

    def _move_old_cells(self, column: int, moved: Mask) -> Ints:
        """Give the earlier rows that hold these values their new codes. Returns the rows to judge again."""
        rows = np.flatnonzero(moved[self.typed.cells[: self.batch_start, column]])
        codes, marks = self._seen(column)[self.typed.cells[rows, column]], self.marks.view[rows, column]
        counted = DECIDED | KNOWN_ERROR | REPAIRED * self.counting.counts_repairs
        for table, kept in ((self.observed, 0), (self.evidence, counted), (self.current, DECIDED | REPAIRED)):
            free = marks & kept == 0
            table.set(rows[free], np.full(free.sum(), column), codes[free])
        doubted = self.doubted[column].view
        proposed = self.current.cells[doubted, column], (self.suggested.view[doubted, column] - 1).clip(0)
        moved = np.append(moved, np.zeros(len(self.vocabularies[column]) - len(moved), bool))
        due = doubted[moved[self.typed.cells[doubted, column]] | moved[proposed[0]] | moved[proposed[1]]]
        return np.asarray(due[due >= self.first_row])

    def restructure(self, found: Structures) -> None:
        self.structures |= found.fitted
        self.lessons.update(dict.fromkeys(found.lessons))

    def adopt(self, training: Training) -> None:
        for attribute, model in training.models.items():
            self.versions[attribute] = model.version
        self.models.update(training.models)

    def repair(self, repairs: Repairs) -> None:
        changes, suggestions = repairs.changes, repairs.suggestions
        self.current.set(changes.rows, changes.columns, changes.codes)
        if self.counting.counts_repairs and self.strategy.builds_on_repairs:
            self.evidence.set(changes.rows, changes.columns, changes.codes)
        repaired = changes.codes != self.observed.cells[changes.rows, changes.columns]
        marks = self.marks.view[changes.rows, changes.columns]
        self.marks.view[changes.rows, changes.columns] = marks & ~np.uint8(REPAIRED) | REPAIRED * repaired
        self.suggested.view[suggestions.rows, suggestions.columns] = suggestions.codes
        self.marks.view[repairs.flagged.rows, repairs.flagged.columns] |= FLAGGED
        for cells in (changes, suggestions):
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
        code = self.typed.cells[row, column]
        return self.vocabularies[column].texts[code] if code else self.blanks.text(row, column)

    def remaining(self, rows: Ints) -> Ints:
        """Those that have not been removed."""
        return rows[~self.marked(rows, 0, REMOVED)] if self.has_absent else rows

    def sample(self, column: int, most: int, start: int | None = None, stop: int | None = None) -> Ints:
        """Rows that have the column, spread evenly over a range; by default, over the evidence."""
        start, stop = self.first_row if start is None else start, len(self) if stop is None else stop
        if not self.has_absent:
            return spread(start, stop, most)
        rows = start + np.flatnonzero(self.marks.view[start:stop, column] & ABSENT == 0)
        return rows[spread(0, len(rows), most)]

    def decided_rows(self, column: int) -> Ints:
        return self.remaining(distinct(self.decided.view[self.decided.view[:, 1] == column, 0]))

    def cached(self, name: Hashable, version: Hashable, build: Callable[[], Cached]) -> Cached:
        """One object per name, built again when its version changes."""
        held = self.caches.get(name)
        if held is None or held[0] != version:
            held = self.caches[name] = version, build()
        return cast(Cached, held[1])

    def frequencies(self, column: int) -> Ints:
        return self._frequencies(self.evidence, column, self.first_row)

    def typed_frequencies(self, column: int) -> Ints:
        return self._frequencies(self.typed, column, 0)

    def _frequencies(self, table: Table, column: int, first_row: int) -> Ints:
        with self.lock:
            counts = self.cached(("frequencies", table, column), 0, lambda: Frequencies(column, first_row))
            counts.follow(table)
            return counts.of(len(self.vocabularies[column]))

    def pairs(self, attribute: int, partners: Sequence[int]) -> Counts:
        """The attribute's pair counts, beside the distribution saved with its model."""
        contexts = tuple((partner,) for partner in partners)
        counts = self.cached(
            ("pairs", attribute), contexts, lambda: Counts(attribute, contexts, self.first_row)
        )
        model = self.models.get(attribute)
        if model and counts.saved_mark != model.saved:
            counts.follow(self.evidence, model.saved)
            counts.save()
        counts.follow(self.evidence)
        return counts

    def counts(self, attribute: int, contexts: tuple[Context, ...]) -> Counts:
        """The attribute's counts within the contexts of its structure."""
        counts = self.cached(
            ("counts", attribute),
            contexts,
            lambda: Counts(attribute, contexts, self.first_row),
        )
        counts.follow(self.evidence)
        return counts

    def timeline(self, context: Context) -> Chains:
        """The observed rows of each group of a context, in order of arrival."""
        with self.lock:
            chains = self.cached(
                ("timeline", context), len(self.observed.log), lambda: Chains(context, self.first_row)
            )
            chains.follow(self.observed)
            return chains
