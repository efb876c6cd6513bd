"""The value was lost."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints
from ihc_dagster.engine.robust.errors.kind import Kind


class Blanked(Kind):
    reason = "it is missing, in a column that seldom is"
    exact = 0.96

    def likelihood(self, observed: Ints, true: Ints) -> Floats:
        return np.asarray(observed == MISSING, float)

    def doubt(self, codes: Ints) -> Floats:
        counts = self.lexicon.counts
        return np.where(
            codes == MISSING, min(self.rate * self.lexicon.rows / max(counts[MISSING], 1), 0.99), 0
        )
