"""One column, with everything that the robust method reads about it."""

from collections.abc import Mapping
from functools import cached_property

from ihc_dagster.engine.coded.arrays import MISSING
from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.robust.lexicon import Lexicon, lexicon
from ihc_dagster.engine.state import State


class Attribute:
    """A column's values, counts and structure, brought up to date for the length of one task.

    `structures` are those of the whole table. They default to the state's; the structure stage passes the
    ones that it is fitting.
    """

    def __init__(self, state: State, column: int, structures: Mapping[int, Structure] | None = None) -> None:
        self.state = state
        self.column = column
        self.structures = state.structures if structures is None else structures
        self.structure = self.structures[column]
        self.vocabulary = state.vocabularies[column]
        self.frequencies = state.frequencies(column)
        """By code: the rows that hold the value."""
        self.row_count = max(state.value_counts(column).filled + int(self.frequencies[MISSING]), 1)
        """The rows in which the column counts as evidence."""
        self.counts = state.counts(column, self.structure.contexts)
        """How often each value occurs in each group of each context."""

    @cached_property
    def lexicon(self) -> Lexicon:
        return lexicon(self.state, self.column)
