"""The ways in which a cell goes wrong, and the channel that adds them up."""

from functools import reduce

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.robust.errors import blanked, confused, invented, mistyped, moved, replaced
from ihc_dagster.engine.robust.errors.kind import OTHER as OTHER
from ihc_dagster.engine.robust.errors.kind import Kind
from ihc_dagster.engine.robust.typos.lexicon import lexicon
from ihc_dagster.engine.state import State

KINDS: list[type[Kind]] = [
    mistyped.Mistyped, confused.Confused, moved.Moved, replaced.Replaced, invented.Invented, blanked.Blanked
]  # fmt: skip
MISTYPED, CONFUSED, MOVED, REPLACED, INVENTED, BLANKED = range(len(KINDS))
KIN = np.array([kind.kin for kind in KINDS])
COPIED = KIN > 0


class Channel:
    def __init__(self, state: State, attribute: int, structure: Structure) -> None:
        self.lexicon = lexicon(state, attribute, structure.rates[MISTYPED], structure.table_typos)
        self.kinds = [kind(self.lexicon, rate) for kind, rate in zip(KINDS, structure.rates, strict=True)]

    def likelihoods(self, observed: Ints, true: Ints) -> Floats:
        found = np.empty((len(true), len(self.kinds)))
        for place, kind in enumerate(self.kinds):
            found[:, place] = kind.likelihood(observed, true)
        return found

    def doubt(self, codes: Ints) -> Floats:
        doubts = reduce(np.maximum, [kind.doubt(codes) for kind in self.kinds if kind.reason])
        return np.asarray(doubts * (self.lexicon.state.settings.known_errors is None))
