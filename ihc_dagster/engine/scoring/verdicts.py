"""What a model concluded about cells."""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, top_candidates
from ihc_dagster.engine.records import Domain, FeatureMatrix
from ihc_dagster.engine.state import State

SHOWN_CANDIDATES = 4
FOR_BEST, FOR_ORIGINAL, TOTAL = range(3)
"""The last axis of `Verdicts.counts`."""
_TINY = 1e-90  # Keeps a log finite.


@dataclass
class Verdicts:
    """One attribute's scored cells. Every array is by cell."""

    rows: Ints
    values: Ints  # [cells, columns]: the row as the model saw it
    original: Ints
    """The value that the cell has."""
    best: Ints
    """The likeliest other value; -1 where there is none."""
    confidence: Floats
    """The chance of `best`."""
    applied: Mask
    """The cell is repaired to `best`. Otherwise `best` is a suggestion at most."""
    log_odds: Floats
    """The log odds that the cell is wrong."""
    threshold: Floats
    """The confidence that a repair of this cell needs."""
    refusal: Ints
    """The number of the rule that a repair would have broken, or -1."""
    withheld: np.ndarray
    """Why a repair that was likely enough is left to a person, or an empty text."""
    candidates: Ints  # [cells, SHOWN_CANDIDATES]; -1 pads
    chances: Floats  # [cells, SHOWN_CANDIDATES]
    counts: Ints  # [cells, contexts, 3]: the group's other rows with `best`, with `original`, and all

    @classmethod
    def from_posterior(
        cls, domain: Domain, features: FeatureMatrix, posterior: Floats, possible: Mask | bool = True
    ) -> "Verdicts":
        """Sum up each candidate's chance by cell. No verdict is applied yet."""
        starts = domain.starts
        cell_count = len(domain.rows)
        showable = (domain.candidates >= MISSING) & possible
        shown = top_candidates(np.where(showable, posterior, -1.0), starts, SHOWN_CANDIDATES)
        shown[~showable[shown]] = -1
        best = np.where(shown[:, 0] == starts, shown[:, 1], shown[:, 0])
        rival_chances = posterior.copy()
        rival_chances[starts] = 0
        error_chance = np.add.reduceat(rival_chances, starts)
        return cls(
            rows=domain.rows,
            values=domain.values.copy(),
            original=domain.originals,
            best=np.where(best >= 0, domain.candidates[best], -1),
            confidence=np.where(best >= 0, posterior[best], 0.0),
            applied=np.zeros(cell_count, bool),
            log_odds=np.log(error_chance + _TINY) - np.log(posterior[starts] + _TINY),
            threshold=np.zeros(cell_count),
            refusal=np.full(cell_count, -1),
            withheld=np.full(cell_count, "", object),
            candidates=np.where(shown >= 0, domain.candidates[shown], -1),
            chances=posterior[shown],
            counts=np.stack((features.support[best], features.support[starts], features.totals), axis=2),
        )

    @property
    def error_chance(self) -> Floats:
        """The chance that each cell is wrong."""
        return np.asarray(1 / (1 + np.exp(-self.log_odds.clip(-50, 50))))

    def discount(self, cells: Mask, share: float) -> None:
        """Keep only this share of the chance that these cells are wrong."""
        is_original = self.candidates[cells] == self.original[cells, None]
        error_chance = self.error_chance[cells] * share
        self.chances[cells] = self.chances[cells] * share + is_original * (1 - share)
        self.confidence[cells] *= share
        self.log_odds[cells] = np.log(error_chance + _TINY) - np.log1p(-error_chance)

    def drop(self, cells: Mask) -> None:
        """Take these cells to be right. They get no suggestion either."""
        self.discount(cells, 0)
        self.applied[cells] = False
        self.best[cells] = -1

    def withhold(self, cells: Mask, reason: str) -> None:
        """Turn the repairs of these cells into suggestions. A cell keeps the first reason that it gets."""
        self.withheld[cells & self.applied] = reason
        self.applied &= ~cells


def rows_after(state: State, rows: Ints, verdicts: dict[int, Verdicts]) -> Ints:
    """Return [rows, columns] with the verdicts applied. A cell without one goes back to its counted value."""
    values = state.counted.cells[rows]
    positions, columns = np.nonzero(values < MISSING)
    values[positions, columns] = state.canonical.cells[rows[positions], columns]
    for attribute, column_verdicts in verdicts.items():
        values[np.searchsorted(rows, column_verdicts.rows[column_verdicts.applied]), attribute] = (
            column_verdicts.best[column_verdicts.applied]
        )
    return values
