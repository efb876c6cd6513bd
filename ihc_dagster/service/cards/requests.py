"""What a review page can ask for. Each request says what the reviewer saw, so that a change is noticed."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from ihc_dagster.service.cards.cards import MOST_MEMBERS, CellCard, ClusterCard, WordCard, short_hash
from ihc_dagster.service.cards.queue import Seen
from ihc_dagster.tables.input_table import check_cell

MOST_MERGED_VALUES = 500


def _storable(text: str) -> str:
    check_cell("the value", text)
    return text


Text = Annotated[str, AfterValidator(_storable)]


class _Request(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    id: str = Field(max_length=100)
    column: int = Field(ge=0)
    seen: Seen


class ClusterRequest(_Request):
    """A decision on a `ClusterCard`.

    Accepting merges the members into the form, or into `new_form`, but keeps those that are `taken_out`
    apart. Rejecting keeps the suggested members apart, or all of them if none is suggested.

    Attributes:
        taken_out: Positions in `members`.
    """

    type: Literal["cluster"] = "cluster"
    form: Text
    members: list[Text] = Field(min_length=1, max_length=MOST_MEMBERS)
    action: Literal["accept", "reject"] = "accept"
    new_form: Text | None = None
    taken_out: list[int] = Field(default_factory=list, max_length=MOST_MEMBERS)

    @classmethod
    def accepting(cls, card: ClusterCard, seen: Seen) -> "ClusterRequest":
        members = [member.value for member in card.members]
        return cls(id=card.id, column=card.column, seen=seen, form=card.form, members=members)


class MergeRequest(_Request):
    """These values, each with its variants, are all to be written as `form`."""

    type: Literal["merge"] = "merge"
    form: Text
    values: list[Text] = Field(min_length=1, max_length=MOST_MERGED_VALUES)

    @classmethod
    def accepting(cls, card: ClusterCard, seen: Seen) -> "MergeRequest":
        """Merge all of a card's related values. The card's form comes first."""
        values = [card.form, *(member.value for member in card.members)]
        return cls(id=card.id, column=card.column, seen=seen, form=card.form, values=values)


class WordRequest(_Request):
    """A word means another text, in every value of the column."""

    type: Literal["word"] = "word"
    word: Text = ""
    means: Text = ""

    @classmethod
    def accepting(cls, card: WordCard, seen: Seen) -> "WordRequest":
        return cls(id=card.id, column=card.column, seen=seen, word=card.word, means=card.means)


class CellsRequest(_Request):
    """A decision on a `CellCard`.

    Attributes:
        version: The row, if the card has only one cell of its group.
        rows_hash: Stands for the rows that the card had.
        value: The text that the action `set` writes.
    """

    type: Literal["cells"] = "cells"
    old: Text
    new: Text
    is_waiting: bool
    version: int | None = None
    rows_hash: str
    action: Literal["accept", "reject", "set"] = "accept"
    value: Text | None = None

    @classmethod
    def accepting(cls, card: CellCard, seen: Seen, *, is_part_of_group: bool = False) -> "CellsRequest":
        return cls(
            id=card.id,
            column=card.column,
            seen=seen,
            old=card.old,
            new=card.new,
            is_waiting=card.is_waiting,
            version=card.rows[0] if is_part_of_group else None,
            rows_hash=short_hash(card.rows),
        )


ValueRequest = ClusterRequest | MergeRequest | WordRequest
PageRequest = Annotated[ValueRequest | CellsRequest, Field(discriminator="type")]
