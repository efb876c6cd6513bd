"""The base class of the notations."""

from abc import ABC, abstractmethod
from collections.abc import Hashable

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.keyers.keyer import KeyCollision, Keyer


class Notation(ABC):
    """Reads what a column's texts mean, and knows the format in which the column usually writes them."""

    name: Hashable
    """Names the cached keys, so notations with one name must give the same keys."""
    reason: str
    """What users are told about a merge."""
    kind = "format"

    @property
    def keyer(self) -> Keyer:
        return Keyer(self.reason, self.key, self.prior_odds, self.kind)

    def keys(self, vocabulary: Vocabulary) -> Ints:
        """Return, by code, a number that values with one meaning share, or 0 for an unreadable value."""
        return vocabulary.keys(self.name, self.key)

    @abstractmethod
    def key(self, text: str) -> Hashable | None:
        """Return what a text means, or None if this notation cannot read it."""

    def prior_odds(self, collision: KeyCollision) -> float:
        """Return the odds that two clusters with the same meaning are one, from their texts alone."""
        return priors.VERY_LIKELY

    @abstractmethod
    def is_usual(self, text: str) -> bool:
        """Tell whether a text is in the column's usual format."""

    def in_usual_format(self, text: str) -> str:
        """Rewrite a text in the usual format where that is safe, even if no row holds the result."""
        return text
