"""How the value that a cell holds stands in its groups: as a real one, or as so many mistakes."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.chance import real_odds
from ihc_dagster.engine.robust.errors import COPIED, KIN, MISTYPED
from ihc_dagster.engine.robust.evidence import Evidence


@kernel
def _rivalry(
    bounds: Ints, candidates: Ints, totals: Ints, support: Ints, doubt: Floats, channel: Floats, wrong: float
) -> tuple[Floats, Floats]:
    """See `Standing.lead` and `exposure`."""
    lead, exposure = np.zeros(totals.shape), np.zeros((*totals.shape, channel.shape[1]))
    for cell in range(len(totals)):
        own, stop = bounds[cell], bounds[cell + 1]
        for group in range(totals.shape[1]):
            rows, count, strongest = totals[cell, group], support[own, group] + 1.0, 0.0
            real = max((1 - wrong) * rows - support[own:stop, group].sum(), 0.0)  # Of the unlisted values.
            for kind in range(channel.shape[1]):
                exposure[cell, group, kind] = real * channel[own + 1, kind]
            for other in range(own + 2, stop):
                rival = support[other, group] * (1 - doubt[other])
                if rival:
                    real, strongest = real + rival, max(strongest, rival * (candidates[other] > MISSING))
                    for kind in range(channel.shape[1]):
                        exposure[cell, group, kind] += rival * channel[other, kind]
            lead[cell, group] = strongest - count * (1 - doubt[own])
            exposed = rows + 1.0 - (count if lead[cell, group] < 0 else 1)
            for kind in range(channel.shape[1]):
                exposure[cell, group, kind] *= exposed * min(real, 1.0) / (real + 1e-300)
    return lead, exposure


@kernel
def _vote(
    count: Floats,
    size: Floats,
    lead: Floats,
    sure: Floats,
    foreseen: Floats,
    variety: Floats,
    base: Floats,
    mistakes: Floats,
) -> Floats:
    votes = np.empty(count.shape)
    for cell in range(len(count)):
        for group in range(count.shape[1]):
            at, expected, typos = (cell, group), 0.0, 0.0
            for kind in range(len(COPIED)):
                expected += mistakes[cell, group, kind]
                typos += mistakes[cell, group, kind] * COPIED[kind]
            votes[at] = (count[at] - 1) * sure[cell, 0] + variety[group] * base[at]
            if lead[at] >= -0.5 and expected > 0:
                # Some are expected only because these very rows hold it.
                own = mistakes[cell, group, MISTYPED] * (1 - foreseen[at])
                odds = real_odds(count[at], size[at], variety[group], base[at], expected - own, typos - own)
                # Or it is the rival's rows that are mistaken.
                odds += sure[cell, 0] * min(expected / size[at] + priors.SHARED_MISTAKE, 0.5) ** lead[at]
                votes[at] = min(votes[at] + expected, expected * odds)
    return votes


class Standing:
    """Arrays are [cells, contexts]. `wrong` is the share of the column's cells that are.

    Attributes:
        lead: By how many rows the strongest other value leads.
        exposure: By kind too: the rows that would hold the value, if it were false and all were so struck.
        outside: The share of the value's other rows that are in other groups.
    """

    def __init__(self, evidence: Evidence, wrong: float) -> None:
        domain, starts = evidence.domain, evidence.domain.starts
        self.count, self.size = evidence.support[starts] + 1.0, evidence.totals + 1.0
        self._sure, self._novelty = 1 - evidence.doubt[starts, None], evidence.novelty[:, None]
        counts = domain.candidates, evidence.totals, evidence.support
        self.lead, self.exposure = _rivalry(domain.bounds, *counts, evidence.doubt, evidence.channel, wrong)
        rows, excess = evidence.rows[starts, None], evidence.excess[:, None]
        self.outside = 1 - (self.count - 1) / np.maximum(rows + 0.1, 1)
        self._elsewhere = evidence.prior[starts, None] * self.outside
        self._foreseen = np.maximum(self.outside, 1 / excess)
        self._akin = np.einsum("cgk,k->cg", self.exposure, KIN) / self.size * self._sure / excess

    def base(self, exclusive: Floats, tail: Floats | float = 1) -> Floats:
        """The chance that a group's next real value is this one. It may be one that other groups have, a new
        one, as a new zip in a known city is, or a sibling of the group's. `tail` favours the last two."""
        return np.asarray((1 - exclusive) * self._elsewhere + (exclusive * self._novelty + self._akin) * tail)

    def vote(self, variety: Floats, base: Floats, mistakes: Floats) -> Floats:
        """The value's weight as a real one, where `mistakes` is its weight as each kind of error. Its fellows
        vouch for it as far as mistakes do not explain them."""
        return _vote(self.count, self.size, self.lead, self._sure, self._foreseen, variety, base, mistakes)
