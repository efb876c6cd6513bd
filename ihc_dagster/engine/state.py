"""What the engine knows about a dataset between stages."""

import hashlib
import threading
from collections.abc import Callable, Hashable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from ihc_dagster.engine.coded.arrays import UNKNOWN, Growing, Ints, Mask, distinct
from ihc_dagster.engine.coded.table import Table
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.records import Arrival, Lesson, Model, Repairs, Training
from ihc_dagster.engine.schema import Schema
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.statistics.chains import Chains
from ihc_dagster.engine.statistics.counts import Context, Counts, Frequencies
from ihc_dagster.engine.strategies import COUNTING, STRATEGIES

KNOWN_ERROR, DECIDED, FLAGGED, DOUBTED = 1, 2, 4, 8
Cached = TypeVar("Cached")


class State:
    """Only `arrive`, `adopt` and `repair` change it. Counts and indexes are caches that follow it."""

    def __init__(self, columns: Sequence[str], settings: Settings) -> None:
        self.settings = settings
        self.schema = Schema(columns, settings)
        self.columns = list(columns)
        self.strategy = STRATEGIES[settings.strategy]
        self.counting = COUNTING[settings.model]
        self.fingerprint = hashlib.sha256(settings.model_dump_json().encode()).hexdigest()[:16]
        self.vocabularies = [Vocabulary(settings.nulls) for _ in columns]
        self.observed = Table(len(columns))
        self.current = Table(len(columns))
        self.evidence = Table(len(columns))  # The table that is counted.
        self.marks = Growing(np.uint8, len(columns))
        self.suggested = Growing(np.int32, len(columns))  # A suggested code + 1, or 0.
        self.decided = Growing(np.int64, 2)  # row, column
        self.doubted = [Growing(np.int64) for _ in columns]  # Rows that ever had a repair or suggestion.
        self.models: dict[int, Model] = {}
        self.versions = [0] * len(columns)
        self.lessons: dict[Lesson, None] = {}
        self.batch = 0
        self.batch_start = 0
        self.caches: dict[Hashable, tuple[Hashable, Any]] = {}
        self.lock = threading.RLock()

    def __len__(self) -> int:
        return len(self.observed)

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
        errors, decisions = arrival.known_errors, arrival.decisions
        counted = arrival.codes.copy()
        if self.counting.hides_known_errors:
            counted[errors.rows - self.batch_start, errors.columns] = UNKNOWN
        self.observed.append(arrival.codes)
        self.current.append(arrival.codes)
        self.evidence.append(counted)
        self.marks.resize(len(self))
        self.suggested.resize(len(self))
        self.marks.view[errors.rows, errors.columns] |= KNOWN_ERROR
        if len(decisions.rows):
            self.evidence.set(decisions.rows, decisions.columns, decisions.codes)
            self.current.set(decisions.rows, decisions.columns, decisions.codes)
            self.marks.view[decisions.rows, decisions.columns] |= DECIDED
            self.suggested.view[decisions.rows, decisions.columns] = 0
            self.decided.append(np.column_stack((decisions.rows, decisions.columns)))
        if not self.strategy.incremental:
            self.caches.clear()
            self.models = {}

    def adopt(self, training: Training) -> None:
        for attribute, model in training.models.items():
            self.versions[attribute] = model.version
        if training.fingerprint == self.fingerprint:
            self.models.update(training.models)

    def repair(self, repairs: Repairs) -> None:
        changes, suggestions = repairs.changes, repairs.suggestions
        self.current.set(changes.rows, changes.columns, changes.codes)
        if self.counting.counts_repairs and self.strategy.builds_on_repairs:
            self.evidence.set(changes.rows, changes.columns, changes.codes)
        self.suggested.view[suggestions.rows, suggestions.columns] = suggestions.codes
        self.marks.view[repairs.flagged.rows, repairs.flagged.columns] |= FLAGGED
        for cells in (changes, suggestions):
            first_time = ~self.marked(cells.rows, cells.columns, DOUBTED)
            self.marks.view[cells.rows, cells.columns] |= DOUBTED
            for column in set(cells.columns[first_time].tolist()):
                self.doubted[column].append(cells.rows[first_time & (cells.columns == column)])
        for attribute in repairs.plans.keys() & self.models.keys():
            self.models[attribute] = self.models[attribute].under(repairs.plans[attribute])
        self.lessons.update(dict.fromkeys(repairs.lessons))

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
        with self.lock:
            counts = self.cached(("frequencies", column), 0, lambda: Frequencies(column, self.first_row))
            counts.follow(self.evidence)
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
        """The attribute's counts within the contexts of its plan."""
        counts = self.cached(
            ("counts", attribute), contexts, lambda: Counts(attribute, contexts, self.first_row)
        )
        counts.follow(self.evidence)
        return counts

    def timeline(self, context: Context) -> Chains:
        """The observed rows of each group of a context, in order of arrival."""
        with self.lock:
            chains = self.cached(("timeline", context), 0, lambda: Chains(context, self.first_row))
            chains.follow(self.observed)
            return chains
