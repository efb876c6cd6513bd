"""One column's values, as the spellings level sees them."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, most_frequent
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.state import State

SAMPLE = 300
Trait = TypeVar("Trait", bound=Hashable)


class Column:
    """Arrays are by code. Counts are of the values as they were typed."""

    def __init__(self, state: State, place: int) -> None:
        self.state, self.place, self.name = state, place, state.columns[place]
        self.vocabulary, self.standing = state.vocabularies[place], state.spellings[place]
        self.texts, self.census = self.vocabulary.texts, state.typed_census(place)

    @cached_property
    def counts(self) -> Ints:
        counts = self.census.of(0).copy()
        counts[MISSING] = 0
        return counts

    @cached_property
    def earlier(self) -> Ints:
        in_batch = np.bincount(
            self.state.typed.cells[self.state.batch_start :, self.place], minlength=len(self.texts)
        )
        return np.asarray(np.maximum(self.counts - in_batch, 0))

    @cached_property
    def present(self) -> Ints:
        return np.flatnonzero(self.counts)

    @cached_property
    def new(self) -> Ints:
        return np.asarray(self.present[self.earlier[self.present] == 0])

    @cached_property
    def forms(self) -> Ints:
        return self.standing.forms(len(self.texts))

    @cached_property
    def common(self) -> list[tuple[str, int]]:
        """The most frequent values, with their rows."""
        return self._commonest(self.counts)

    def _commonest(self, counts: Ints) -> list[tuple[str, int]]:
        codes = most_frequent(counts, SAMPLE)
        return list(zip(self.texts.take(codes), counts[codes].tolist(), strict=True))

    @cached_property
    def precedent(self) -> list[tuple[str, int]]:
        """The same for the forms that earlier batches were given, so that what is usual does not flip."""
        if self.earlier.sum() < priors.SETTLED_ROWS:
            return self.common
        return self._commonest(np.bincount(self.forms, self.earlier).astype(np.int64))

    def usual(self, trait: Callable[[str], Trait | None], power: float = 1) -> Trait | None:
        """The trait of most rows, or with a lower power, of most values."""
        for values in (self.precedent, self.common):
            tally = Counter[Trait]()
            for text, rows in values:
                if (found := trait(text)) is not None:
                    tally[found] += rows**power
            if tally:
                return tally.most_common(1)[0][0]
        return None

    @cached_property
    def repeats(self) -> float:
        """The chance that a row names a thing that an earlier row has named, judging by exact repeats."""
        return float(1 - len(self.present) / (self.counts.sum() + priors.SETTLED_ROWS))


@dataclass
class Thing:
    codes: list[int]
    """The most frequent first."""
    rows: int
    text: str
    """Of the most frequent."""


@dataclass(frozen=True)
class Pair:
    """Two things that may be one."""

    column: Column
    rare: Thing
    frequent: Thing
    group: list[Thing]
    """All that look alike in this way, these two included."""

    @property
    def texts(self) -> tuple[str, str]:
        return self.rare.text, self.frequent.text

    @property
    def grammar(self) -> float:
        """The odds for a difference that also parts real names, such as William and Williams."""
        rows = min(self.rare.rows + self.frequent.rows, priors.TELLING_ROWS)
        return min(priors.GRAMMAR * rows / (1 + len(self.column.present) / priors.CROWD), priors.LIKELY)
