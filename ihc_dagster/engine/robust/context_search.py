"""Chooses the columns, pairs and triples that predict a column, by leave-one-out likelihood."""

from itertools import combinations

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, spread
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics import kernels
from ihc_dagster.engine.statistics.counts import Context, padded

# The search counts so many of the latest and of the older rows, and tests on `PROBES` cells among them.
RECENT_ROWS = 30_000
OLDER_ROWS = 10_000
PROBES = 800
SMOOTHINGS = np.array([0.03, 0.3, 2, 12, 80, 600], np.float32)
"""The smoothings that are tried for each context. A strict dependency does best with the least."""
MOST_SINGLES = 6
MOST_COMPOSITES = 3
MOST_PARTS = 12
"""So many of the best single columns are combined into composite contexts."""
LARGEST = 4
"""The most columns in one context."""
LEAST_GAIN = 0.02
"""Nats a cell that a context must add to be worth its table."""
LEAST_TOTAL_GAIN = 4.0
"""Nats over all probed cells, which chance rarely reaches."""
NOISE = 0.02
"""The share of cells that are taken to be wrong, which no context can predict."""


def log_lift(support: Floats | Ints, totals: Floats | Ints, prior: Floats, smoothing: Floats) -> Floats:
    """Return the log of how much likelier a value is in a group than in its column.

    The group's counts are smoothed by `smoothing` rows that are drawn from the column.
    """
    lift = (support / prior + smoothing) / (totals + smoothing)
    return np.asarray(np.log((1 - NOISE) * lift + NOISE))


class ContextSearch:
    """Measures contexts for one column on a sample of rows.

    `gain` has the nats a cell by which each measured context beats the column's own shares, and `smoothing`
    has the smoothing with which it does so.
    """

    def __init__(self, state: State, attribute: int) -> None:
        recent = max(state.first_row, len(state) - RECENT_ROWS)
        older = state.sample(attribute, OLDER_ROWS, stop=recent)
        rows = np.concatenate((older, state.sample(attribute, RECENT_ROWS, recent)))
        self._columns = np.ascontiguousarray(state.counted.cells[rows].T)
        self._attribute = attribute
        target = self._columns[attribute]
        usable = np.flatnonzero(target >= MISSING)
        self._probes: Ints = usable[spread(0, len(usable), PROBES)]
        counts = np.bincount(target[usable])
        self._prior = ((counts[target[self._probes]] - 0.5) / max(len(usable), 1)).astype(np.float32)
        self._least = max(LEAST_GAIN, LEAST_TOTAL_GAIN / max(len(self._probes), 1))
        self.gain: dict[Context, float] = {}
        self.smoothing: dict[Context, float] = {}

    def measure(self, contexts: list[Context]) -> None:
        """Fill in `gain` and `smoothing` for those of the contexts that lack them."""
        contexts = [context for context in dict.fromkeys(contexts) if context not in self.gain]
        if not contexts:
            return
        support, totals = kernels.probe(self._columns, self._attribute, padded(contexts), self._probes)
        lifts = log_lift(
            support.astype(np.float32), totals.astype(np.float32), self._prior, SMOOTHINGS[:, None, None]
        )
        gains = lifts.sum(axis=2, dtype=np.float64) / max(len(self._probes), 1)
        self.gain.update(zip(contexts, gains.max(axis=0).round(5).tolist(), strict=True))
        self.smoothing.update(zip(contexts, SMOOTHINGS[gains.argmax(axis=0)].tolist(), strict=True))

    def _best(self, contexts: list[Context]) -> list[Context]:
        """Return the distinct contexts by falling gain."""
        self.measure(contexts)
        return sorted(dict.fromkeys(contexts), key=lambda context: -self.gain[context])

    def _adds(self, context: Context) -> bool:
        """Tell whether a context predicts clearly better than any part of it."""
        part_gains = [gain for part, gain in self.gain.items() if set(part) < set(context)]
        return self.gain[context] > max([0.0, *part_gains]) + self._least

    def choose(self, others: list[int]) -> list[Context]:
        """Return the contexts among these columns that are worth counting: single columns first."""
        singles = self._best([(other,) for other in others])
        parts = [single[0] for single in singles[:MOST_PARTS]]
        # Two columns can predict together what neither predicts alone.
        try_all_pairs = len(parts) <= 10 and (not singles or self.smoothing[singles[0]] > 1)
        tried = [tuple(sorted(pair)) for pair in combinations(parts, 2)] if try_all_pairs else []
        stems = singles[:3]
        composites = []
        for _ in range(LARGEST - 1):  # A beam search, which adds one column a round.
            tried += [tuple(sorted((*stem, part))) for stem in stems for part in parts if part not in stem]
            better = [context for context in self._best(tried)[:12] if self._adds(context)]
            composites += better
            stems = better[:2]
            tried = []
        chosen = [single for single in singles[:MOST_SINGLES] if self._adds(single)]
        return chosen + self._best(composites)[:MOST_COMPOSITES]
