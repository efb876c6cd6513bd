"""The counts and indexes that follow a state's tables. Each is a function of those, and may be dropped."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.table import CodedTable, TableVersion
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.records import Model
from ihc_dagster.engine.statistics.counts import Context, Counts, Frequencies
from ihc_dagster.engine.statistics.group_index import GroupIndex

Cached = TypeVar("Cached")


class CacheEntry(NamedTuple):
    """A cached object, with the version of whatever it was built from."""

    version: Hashable
    value: Any
    persistent: bool
    """The object costs more than a batch to build and is plain data, so it is saved for the next process."""


class Indexes(ABC):
    """The half of `State` that is only a cache. Its methods return counts and indexes that are up to date."""

    vocabularies: list[Vocabulary]
    raw: CodedTable
    canonical: CodedTable
    counted: CodedTable
    models: dict[int, Model]
    stable_version: TableVersion

    def __init__(self) -> None:
        self.caches: dict[Hashable, CacheEntry] = {}
        self.lock = threading.RLock()

    @property
    @abstractmethod
    def first_row(self) -> int:
        """The first row that counts as evidence."""

    def cached(
        self, name: Hashable, version: Hashable, build: Callable[[], Cached], *, persistent: bool = False
    ) -> Cached:
        """Return the object with this name, which is built if it is missing or has another version.

        A task that asks for an object which other columns' tasks share must hold `lock`.
        """
        entry = self.caches.get(name)
        if entry is None or entry.version != version:
            self.caches.pop(name, None)
            del entry  # Or the old and the new would be in memory at once.
            entry = self.caches[name] = CacheEntry(version, build(), persistent)
        return cast(Cached, entry.value)

    def _frequencies(
        self, name: str, table: CodedTable, column: int, until: TableVersion | None = None
    ) -> Frequencies:
        first_row = 0 if table is self.raw else self.first_row
        with self.lock:
            counts = self.cached((name, column), 0, lambda: Frequencies(column, first_row), persistent=True)
            counts.follow(table, until)
            counts.reserve(len(self.vocabularies[column]))
            return counts

    def value_counts(self, column: int) -> Frequencies:
        """Return the column's frequencies in `counted`, with its numbers of values and of filled cells."""
        return self._frequencies("frequencies", self.counted, column)

    def frequencies(self, column: int) -> Ints:
        """Return the rows of each code in `counted`."""
        return self.value_counts(column).by_code

    def raw_frequencies(self, column: int) -> Ints:
        """Return the rows of each code in `raw`."""
        return self._frequencies("raw frequencies", self.raw, column).by_code

    def stable_frequencies(self, column: int) -> Ints:
        """Return the rows of each code in `canonical`, as of `stable_version`."""
        return self._frequencies("stable frequencies", self.canonical, column, self.stable_version).by_code

    def _counts(self, kind: str, attribute: int, contexts: tuple[Context, ...]) -> Counts:
        def build() -> Counts:
            return Counts(attribute, contexts, self.first_row, entropies=kind == "pairs")

        return self.cached((kind, attribute), contexts, build, persistent=True)

    def pairs(self, attribute: int, partners: Sequence[int]) -> Counts:
        """Return the attribute's counts with each partner, and the distribution saved with its model."""
        counts = self._counts("pairs", attribute, tuple((partner,) for partner in partners))
        model = self.models.get(attribute)
        if model and counts.saved_mark != model.saved:
            counts.follow(self.counted, model.saved)
            counts.save(model.saved)
        counts.follow(self.counted)
        return counts

    def counts(self, attribute: int, contexts: tuple[Context, ...]) -> Counts:
        """Return the attribute's counts within the contexts of its structure."""
        counts = self._counts("counts", attribute, contexts)
        counts.follow(self.counted)
        return counts

    def _group_index(self, name: str, table: CodedTable, context: Context, first_row: int) -> GroupIndex:
        with self.lock:
            index = self.cached((name, context), 0, lambda: GroupIndex(context, first_row), persistent=True)
            index.follow(table)
            return index

    def group_index(self, context: Context) -> GroupIndex:
        """Return the index of a context's groups in `canonical`."""
        return self._group_index("groups", self.canonical, context, self.first_row)

    def keep_group_indexes(self, contexts: set[Context]) -> None:
        """Drop the group indexes of all other contexts."""
        for name in list(self.caches):
            if isinstance(name, tuple) and name[0] == "groups" and name[1] not in contexts:
                del self.caches[name]

    def value_index(self, column: int) -> GroupIndex:
        """Return the index of the rows that came with each value. A value's code is its group."""
        return self._group_index("value index", self.raw, (column,), 0)
