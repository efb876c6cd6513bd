"""The value was misspelled."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints
from ihc_dagster.engine.robust.errors.kind import OTHER, Kind


class Mistyped(Kind):
    kin = 0.004
    reason = "it looks like a misspelling of a more frequent value"

    def likelihood(self, observed: Ints, true: Ints) -> Floats:
        lexicon, found = self.lexicon, np.array(self.lexicon.typo_chances(true, observed)[0])
        unlisted = (true == OTHER) & (observed > MISSING)  # A typo of a new value is new too.
        found[unlisted] = lexicon.novelty(observed[unlisted]) * lexicon.new_value_share
        return found

    def doubt(self, codes: Ints) -> Floats:
        return self.lexicon.doubt(codes)
