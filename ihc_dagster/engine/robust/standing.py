"""How the value that a cell holds stands in its groups: as a real one, or as so many mistakes."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.chance import real_odds
from ihc_dagster.engine.robust.errors import COPIED, KIN, MISTYPED
from ihc_dagster.engine.robust.evidence import Evidence


class Standing:
    """Arrays are [cells, contexts]. `wrong` is the share of the column's cells that are."""

    def __init__(self, evidence: Evidence, wrong: float) -> None:
        domain, starts = evidence.domain, evidence.domain.starts
        self.count, self.size = evidence.support[starts] + 1.0, evidence.totals + 1.0
        self._sure, self._novelty = 1 - evidence.doubt[starts, None], evidence.novelty[:, None]
        rivals = evidence.support * (1 - evidence.doubt[:, None])
        rivals[starts] = 0
        self.lead = np.maximum.reduceat(rivals * (domain.candidates > MISSING)[:, None], starts)
        self.lead -= self.count * self._sure
        """By how many rows the strongest other value leads."""

        rivals[starts + 1] = np.maximum((1 - wrong) * evidence.totals - domain.by_cell(evidence.support), 0)
        real, exposed = domain.by_cell(rivals), self.size - np.where(self.lead < 0, self.count, 1)
        rivals *= (exposed * np.minimum(real, 1) / (real + 1e-300))[domain.owner]
        self.exposure = np.stack([domain.by_cell(rivals * each[:, None]) for each in evidence.channel.T], 2)
        """By kind too: the rows that would hold the value, if it were false and all were so struck."""

        rows, excess = evidence.rows[starts, None], evidence.excess[:, None]
        self.outside = 1 - (self.count - 1) / np.maximum(rows + 0.1, 1)
        """The share of the value's other rows that are in other groups."""
        self._elsewhere, self._foreseen = (
            evidence.prior[starts, None] * self.outside,
            np.maximum(self.outside, 1 / excess),
        )
        self._akin = self.exposure @ KIN / self.size * self._sure / excess

    def base(self, exclusive: Floats, tail: Floats | float = 1) -> Floats:
        """The chance that a group's next real value is this one. It may be one that other groups have, a new
        one, as a new zip in a known city is, or a sibling of the group's. `tail` favours the last two."""
        return np.asarray((1 - exclusive) * self._elsewhere + (exclusive * self._novelty + self._akin) * tail)

    def vote(self, variety: Floats, base: Floats, mistakes: Floats) -> Floats:
        """The value's weight as a real one, where `mistakes` is its weight as each kind of error. Its fellows
        vouch for it as far as mistakes do not explain them."""
        expected, votes = mistakes.sum(axis=2), (self.count - 1) * self._sure + variety * base
        own = mistakes[:, :, MISTYPED] * (
            1 - self._foreseen
        )  # Expected only because these very rows hold it.
        at, typos = (self.lead >= -0.5) & (expected > 0), mistakes[:, :, COPIED].sum(axis=2) - own
        odds = real_odds(at, self.count, self.size, variety, base, expected - own, typos)
        # Or it is the rival's rows that are mistaken.
        again = np.minimum(expected / self.size + priors.SHARED_MISTAKE, 0.5)
        odds += self._sure * again ** self.lead.clip(-1)
        return np.where(at, np.minimum(votes + expected, expected * odds), votes)
