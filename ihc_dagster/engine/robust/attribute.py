"""One column as the robust model reads it."""

from collections.abc import Mapping
from functools import cached_property

from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.robust.lexicon import Lexicon, lexicon
from ihc_dagster.engine.state import State


class Attribute:
    """`structures` are those of the whole table. They are the state's, unless newer ones are being fitted."""

    def __init__(self, state: State, place: int, structures: Mapping[int, Structure] | None = None) -> None:
        self.state = state
        self.place = place
        self.structures = state.structures if structures is None else structures
        self.structure = self.structures[place]
        self.vocabulary = state.vocabularies[place]
        self.frequencies = state.frequencies(place)
        self.rows = max(state.census(place).filled + int(self.frequencies[0]), 1)
        """The rows in which the column counts as evidence."""
        self.counts = state.counts(place, self.structure.contexts)

    @cached_property
    def lexicon(self) -> Lexicon:
        return lexicon(self.state, self.place)
