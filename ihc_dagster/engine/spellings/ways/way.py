"""What a way of folding is, and the things that it compares."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.vocabulary import Vocabulary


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

    rare: Thing
    frequent: Thing
    group: list[Thing]
    """All that look alike in this way, these two included."""

    @property
    def texts(self) -> tuple[str, str]:
        return self.rare.text, self.frequent.text


@dataclass(frozen=True)
class Way:
    """One way in which values can be the same: those with equal keys may be."""

    reason: str
    key: Callable[[str], Hashable | None]
    odds: Callable[[Pair], float]
    kind: str = "spelling"

    def keys(self, vocabulary: Vocabulary) -> Ints:
        return vocabulary.keys(self.reason, self.key)
