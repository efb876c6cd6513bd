"""What a model concluded about cells."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, leading
from ihc_dagster.engine.records import Domain, FeatureMatrix
from ihc_dagster.engine.state import State

SHOWN_CANDIDATES = 4


@dataclass
class Verdicts:
    """One attribute's scored cells. Every array is by cell."""

    rows: Ints
    values: Ints  # [cells, columns]: the row as the model saw it
    own: Ints
    best: Ints
    """The likeliest value other than the cell's own; -1 where there is none."""
    confidence: Floats
    applied: Mask
    odds: Floats
    """The log odds that the cell is wrong."""
    floor: Floats
    """The confidence that a repair of this cell needs."""
    refusal: Ints
    """The rule that a repair would have broken, or -1."""
    held: np.ndarray
    """Why a repair that was likely enough is left to a person, or nothing."""
    candidates: Ints  # [cells, SHOWN_CANDIDATES]; -1 pads
    chances: Floats
    counts: Ints  # [cells, contexts, 3]: rows that hold `best`, that hold the cell's value, all rows

    @classmethod
    def of(
        cls, domain: Domain, design: FeatureMatrix, posterior: Floats, possible: Mask | bool = True
    ) -> "Verdicts":
        """Nothing is applied yet."""
        starts, cells = domain.starts, len(domain.rows)
        listed = (domain.candidates >= MISSING) & possible
        rivals = np.where(listed, posterior, -1.0)
        shown = leading(rivals, starts, SHOWN_CANDIDATES)
        shown[~listed[shown]] = -1
        best = np.where(shown[:, 0] == starts, shown[:, 1], shown[:, 0])
        wrong = posterior.copy()
        wrong[starts] = 0
        odds = np.log(np.add.reduceat(wrong, starts) + 1e-90) - np.log(posterior[starts] + 1e-90)
        return cls(
            domain.rows,
            domain.values.copy(),
            domain.candidates[starts],
            np.where(best >= 0, domain.candidates[best], -1),
            np.where(best >= 0, posterior[best], 0.0),
            np.zeros(cells, bool),
            odds,
            np.zeros(cells),
            np.full(cells, -1),
            np.full(cells, "", object),
            np.where(shown >= 0, domain.candidates[shown], -1),
            posterior[shown],
            np.stack((design.support[best], design.support[starts], design.totals), axis=2),
        )

    @property
    def wrong(self) -> Floats:
        """The chance that each cell is wrong."""
        return np.asarray(1 / (1 + np.exp(-self.odds.clip(-50, 50))))

    def discount(self, cells: Mask, share: float) -> None:
        """Keep only this share of the chance that these cells are wrong."""
        own = self.candidates[cells] == self.own[cells, None]
        wrong = self.wrong[cells] * share
        self.chances[cells] = self.chances[cells] * share + own * (1 - share)
        self.confidence[cells] *= share
        self.odds[cells] = np.log(wrong + 1e-90) - np.log1p(-wrong)

    def drop(self, cells: Mask) -> None:
        """Take these cells to be right. They get no suggestion either."""
        self.discount(cells, 0)
        self.applied[cells], self.best[cells] = False, -1

    def hold(self, cells: Mask, why: str) -> None:
        """Turn the repairs of these cells into suggestions."""
        self.held[cells & self.applied] = why
        self.applied &= ~cells


def outcome(state: State, rows: Ints, verdicts: dict[int, Verdicts]) -> Ints:
    """[rows, columns]: the rows with the verdicts applied. A cell without one goes back to the evidence."""
    values = state.counted.cells[rows]
    places, columns = np.nonzero(values < MISSING)
    values[places, columns] = state.canonical.cells[rows[places], columns]
    for attribute, found in verdicts.items():
        values[np.searchsorted(rows, found.rows[found.applied]), attribute] = found.best[found.applied]
    return values
