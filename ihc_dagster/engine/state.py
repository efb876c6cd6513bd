"""What the engine knows about a dataset between stages."""

import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from ihc_dagster.engine.coded.arrays import NO_ROWS, UNKNOWN, Growing, Ints, Mask, distinct, union
from ihc_dagster.engine.coded.table import Table
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.records import (
    Arrival,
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

KNOWN_ERROR, DECIDED, FLAGGED, DOUBTED, REPAIRED = 1, 2, 4, 8, 16
Cached = TypeVar("Cached")


class State:
    """Only the stages in `loop.CHANGES` change it. Counts and indexes are caches that follow it."""

    def __init__(self, columns: Sequence[str], settings: Settings) -> None:
        self.settings = settings
        self.schema = Schema(columns, settings)
        self.columns = list(columns)
        self.strategy = STRATEGIES[settings.strategy]
        self.counting = COUNTING[settings.model]
        # Under a typed rule a null marker is a placeholder, which is written as an empty cell.
        self.vocabularies = [
            Vocabulary(() if c in self.schema.types else settings.nulls) for c in range(len(columns))
        ]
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

    def arrive(self, arrival: Arrival) -> None:
        for vocabulary, texts in zip(self.vocabularies, arrival.new_values, strict=True):
            vocabulary.extend(texts)
        self.batch, self.batch_start = arrival.batch, len(self)
        self.typed.append(arrival.codes)
        self.marks.resize(len(self))
        self.suggested.resize(len(self))
        errors, decisions = arrival.known_errors, arrival.decisions
        self.marks.view[errors.rows, errors.columns] |= KNOWN_ERROR
        for column, value, means in arrival.meanings:
            self.spellings[column].decided[value] = means
        if len(decisions.rows):
            counted = decisions.codes.copy()
            for column in set(decisions.columns.tolist()):
                own = decisions.columns == column
                counted[own] = self._seen(column)[counted[own]]
            self.evidence.set(decisions.rows, decisions.columns, counted)
            self.current.set(decisions.rows, decisions.columns, decisions.codes)
            self.marks.view[decisions.rows, decisions.columns] |= DECIDED
            self.suggested.view[decisions.rows, decisions.columns] = 0
            self.decided.append(np.column_stack((decisions.rows, decisions.columns)))
        if not self.strategy.incremental:
            self.caches.clear()
            self.models, self.structures = {}, {}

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
        self.current.append(codes)
        if self.counting.hides_known_errors:
            codes[self.marks.view[self.batch_start :] & KNOWN_ERROR > 0] = UNKNOWN
        self.evidence.append(codes)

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

    def decided_rows(self, column: int) -> Ints:
        return distinct(self.decided.view[self.decided.view[:, 1] == column, 0])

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
