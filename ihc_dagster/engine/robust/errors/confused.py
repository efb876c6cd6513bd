"""A slip gave what may be a sibling's name: another number, another lone letter, or a word more or less.

Room 12 is as well spelled as Room 14, so only other rows can show it.
"""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.robust.errors.kind import Kind


class Confused(Kind):
    exact, kin = 0.5, 0.3

    def likelihood(self, observed: Ints, true: Ints) -> Floats:
        return np.asarray(self.lexicon.typo_chances(true, observed)[1])
