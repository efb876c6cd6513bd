"""The cell holds something that its column has never had: junk, or a number with other digits."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints
from ihc_dagster.engine.robust.errors.kind import Kind


class Invented(Kind):
    exact, least = 0.3, 2e-4

    def likelihood(self, observed: Ints, true: Ints) -> Floats:
        rare = (observed != MISSING) & (self.lexicon.counts[observed] <= 2)
        return np.asarray(self.lexicon.novelty(observed) * (1 - self.lexicon.doubt(observed)) * rare)
