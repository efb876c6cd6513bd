from collections.abc import Callable, Hashable
from dataclasses import dataclass

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.spellings.column import Pair


@dataclass(frozen=True)
class Way:
    """One way in which values can be the same: those with equal keys may be."""

    reason: str
    key: Callable[[str], Hashable | None]
    odds: Callable[[Pair], float]
    kind: str = "spelling"

    def keys(self, vocabulary: Vocabulary) -> Ints:
        return vocabulary.keys(self.reason, self.key)
