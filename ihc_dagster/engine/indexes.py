"""The counts and indexes that follow a state's tables. Each is a function of those, and may be dropped."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.table import CodedTable, TableVersion
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.records import Model
from ihc_dagster.engine.statistics.chains import Chains
from ihc_dagster.engine.statistics.counts import Context, Counts, Frequencies

Cached = TypeVar("Cached")


class CacheEntry(NamedTuple):
    version: Hashable
    value: Any
    lasting: bool
    """It costs more than a batch to build, and is plain data. So it is kept for the next process."""


class RemoteCounts(Protocol):
    """Holds the attributes' counts in another place than this process."""

    address: str

    def counts(self, kind: str, target: int, contexts: tuple[Context, ...], first_row: int) -> Counts: ...


class Indexes(ABC):
    vocabularies: list[Vocabulary]
    raw: CodedTable
    canonical: CodedTable
    counted: CodedTable
    models: dict[int, Model]
    settled: TableVersion

    def __init__(self) -> None:
        self.caches: dict[Hashable, CacheEntry] = {}
        self.keeper: RemoteCounts | None = None
        self.lock = threading.RLock()

    @property
    @abstractmethod
    def first_row(self) -> int:
        """Where the rows that count as evidence begin."""

    def cached(
        self, name: Hashable, version: Hashable, build: Callable[[], Cached], *, lasting: bool = False
    ) -> Cached:
        """One object per name, built again when its version changes."""
        held = self.caches.get(name)
        if held is None or held.version != version:
            self.caches.pop(name, None)
            del held  # Or both would be in memory at once.
            held = self.caches[name] = CacheEntry(version, build(), lasting)
        return cast(Cached, held.value)

    def _frequencies(
        self, name: str, table: CodedTable, column: int, until: TableVersion | None = None
    ) -> Frequencies:
        first_row = 0 if table is self.raw else self.first_row
        with self.lock:
            counts = self.cached((name, column), 0, lambda: Frequencies(column, first_row), lasting=True)
            counts.follow(table, until)
            counts.of(len(self.vocabularies[column]))
            return counts

    def census(self, column: int) -> Frequencies:
        """Of the evidence."""
        return self._frequencies("frequencies", self.counted, column)

    def raw_census(self, column: int) -> Frequencies:
        return self._frequencies("typed frequencies", self.raw, column)

    def settled_census(self, column: int) -> Frequencies:
        return self._frequencies("settled frequencies", self.canonical, column, self.settled)

    def frequencies(self, column: int) -> Ints:
        return self.census(column).of(0)

    def raw_frequencies(self, column: int) -> Ints:
        return self.raw_census(column).of(0)

    def _counts(self, kind: str, attribute: int, contexts: tuple[Context, ...]) -> Counts:
        def build() -> Counts:
            if self.keeper:
                return self.keeper.counts(kind, attribute, contexts, self.first_row)
            return Counts(attribute, contexts, self.first_row, entropies=kind == "pairs")

        return self.cached(
            (kind, attribute), (contexts, self.keeper and self.keeper.address), build, lasting=True
        )

    def pairs(self, attribute: int, partners: Sequence[int]) -> Counts:
        """The attribute's pair counts, beside the distribution saved with its model."""
        counts = self._counts("pairs", attribute, tuple((partner,) for partner in partners))
        model = self.models.get(attribute)
        if model and counts.saved_mark != model.saved:
            counts.follow(self.counted, model.saved)
            counts.save(model.saved)
        counts.follow(self.counted)
        return counts

    def counts(self, attribute: int, contexts: tuple[Context, ...]) -> Counts:
        """The attribute's counts within the contexts of its structure."""
        counts = self._counts("counts", attribute, contexts)
        counts.follow(self.counted)
        return counts

    def _chains(self, name: str, table: CodedTable, context: Context, first_row: int) -> Chains:
        with self.lock:
            chains = self.cached((name, context), 0, lambda: Chains(context, first_row), lasting=True)
            chains.follow(table)
            return chains

    def timeline(self, context: Context) -> Chains:
        """The observed rows of each group of a context, in order of arrival."""
        return self._chains("timeline", self.canonical, context, self.first_row)

    def holders(self, column: int) -> Chains:
        """The rows in which each value of the column was typed. Its code is its group."""
        return self._chains("holders", self.raw, (column,), 0)
