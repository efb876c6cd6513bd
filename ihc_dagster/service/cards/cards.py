"""The three sorts of card. A card's `doubt` is how many cells a decision on it is expected to correct."""

import hashlib
from dataclasses import dataclass
from typing import NamedTuple

MOST_MEMBERS = 30
"""A card shows no more spellings than this, so that a person has seen all that they accept."""


def short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


class Member(NamedTuple):
    """A value that is merged into a card's form, or is suggested for it.

    Attributes:
        written: What the cleaned table has for it now.
        cells: Its own cells, and those of its `variants`.
        variants: The values that are written like a suggested one, and go wherever it goes.
    """

    value: str
    written: str
    cells: int
    is_suggested: bool
    confidence: float
    reason: str
    variants: tuple[str, ...] = ()

    @property
    def doubt(self) -> float:
        return self.cells * (self.confidence if self.is_suggested else 1 - self.confidence)


@dataclass(frozen=True)
class ClusterCard:
    """A form with its undecided variants, the suggested ones first.

    Attributes:
        form_cells: The cells that came in as the form.
        is_related: The members only share a word with the form, and are neither merged nor suggested.
    """

    id: str
    column: int
    form: str
    form_cells: int
    all_members: tuple[Member, ...]
    is_related: bool = False

    @property
    def members(self) -> tuple[Member, ...]:
        return self.all_members[:MOST_MEMBERS]

    @property
    def more_members(self) -> int:
        return len(self.all_members) - len(self.members)

    @property
    def is_waiting(self) -> bool:
        return self.all_members[0].is_suggested

    @property
    def doubt(self) -> float:
        return sum(member.doubt for member in self.members)


@dataclass(frozen=True)
class WordCard:
    """Stands for several cluster cards that all suggest replacing the same word, the largest first."""

    id: str
    column: int
    word: str
    means: str
    clusters: tuple[ClusterCard, ...]
    is_waiting = True
    is_related = False

    @property
    def members(self) -> list[Member]:
        return [member for card in self.clusters for member in card.members]

    @property
    def doubt(self) -> float:
        return sum(card.doubt for card in self.clusters)


@dataclass(frozen=True)
class CellCard:
    """Cells of one column that came with the same value, and have the same repair or the same suggestion."""

    id: str
    column: int
    old: str
    new: str
    is_waiting: bool
    rows: list[int]
    """Their versions, sorted."""
    confidence: float
    evidence: str
    is_related = False

    @property
    def doubt(self) -> float:
        return len(self.rows) * (self.confidence if self.is_waiting else 1 - self.confidence)


ValueCard = ClusterCard | WordCard
TABS = ("waiting", "changed", "related")
"""The lists of cards, in the order in which a reviewer takes them."""


def tab_of(card: ValueCard | CellCard) -> str:
    if card.is_related:
        return "related"
    return "waiting" if card.is_waiting else "changed"
