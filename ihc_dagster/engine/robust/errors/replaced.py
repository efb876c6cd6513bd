"""The cell holds another row's value."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints
from ihc_dagster.engine.robust.errors.kind import Kind


class Replaced(Kind):
    exact = 0.7

    def likelihood(self, observed: Ints, true: Ints) -> Floats:
        counts = self.lexicon.counts
        others = np.maximum(counts[observed] - 1, 0) * (observed != MISSING)
        return np.asarray(
            others
            * (1 - self.lexicon.doubt(observed))
            / max(self.lexicon.cells * (1 - self.lexicon.misspelled_share), 1)
        )
