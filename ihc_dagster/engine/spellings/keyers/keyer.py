"""The `Keyer` class, and the clusters that a keyer compares."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.vocabulary import Vocabulary


@dataclass
class Cluster:
    """Values of one column that mean the same. A value that is not merged is a cluster of one."""

    codes: list[int]
    """Its values, the most frequent first."""
    rows: int
    text: str
    """The text of its most frequent value."""

    @property
    def leader(self) -> int:
        """The code of its most frequent value, by which the cluster is identified."""
        return self.codes[0]


@dataclass(frozen=True)
class KeyCollision:
    """Two clusters that have the same key, and so may be one."""

    rare: Cluster
    frequent: Cluster
    block: list[Cluster]
    """All clusters with that key, these two included."""

    @property
    def texts(self) -> tuple[str, str]:
        return self.rare.text, self.frequent.text


@dataclass(frozen=True)
class Keyer:
    """One way in which two texts can be the same. Values with equal keys may be one cluster."""

    reason: str
    """What users are told about a merge. It also names the cached keys, so it must be unique."""
    key: Callable[[str], Hashable | None]
    """Returns None for a text that this keyer must not merge."""
    prior_odds: Callable[[KeyCollision], float]
    """Returns the odds that two clusters are one, from their texts alone. See `priors.py`."""
    kind: str = "spelling"

    def keys(self, vocabulary: Vocabulary) -> Ints:
        """Return, by code, a number that values with equal keys share, or 0 for no key."""
        return vocabulary.keys(self.reason, self.key)
