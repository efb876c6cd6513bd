"""What a model concluded about cells."""

from dataclasses import dataclass, fields

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, leading
from ihc_dagster.engine.records import Design, Domain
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
    held: Mask
    """The cell's repair was likely enough, but would erase it."""
    candidates: Ints  # [cells, SHOWN_CANDIDATES]; -1 pads
    chances: Floats
    counts: Ints  # [cells, contexts, 3]: rows that hold `best`, that hold the cell's value, all rows

    rivals: Floats
    """See `Stakes`, whose array it is. They are weighed once, and so not overwritten."""

    @classmethod
    def of(cls, domain: Domain, design: Design, posterior: Floats) -> "Verdicts":
        """Nothing is applied yet."""
        starts, cells = domain.starts, len(domain.rows)
        listed = domain.candidates >= MISSING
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
            np.zeros(cells, bool),
            np.where(shown >= 0, domain.candidates[shown], -1),
            posterior[shown],
            np.stack((design.support[best], design.support[starts], design.totals), axis=2),
            np.zeros((cells, 0)),
        )

    def share_blame(self, others: Floats) -> None:
        """`others` are the odds that some other cell of the row is the wrong one instead."""
        share = 1 / (1 + others)
        own = self.candidates == self.own[:, None]
        self.chances = self.chances * share[:, None] + own * (1 - share[:, None])
        self.confidence *= share
        self.odds = np.where(others > 0, -np.logaddexp(-self.odds, np.log(others + 1e-300)), self.odds)
        self.applied &= self.confidence >= self.floor

    def overwrite(self, newer: "Verdicts") -> None:
        places = np.searchsorted(self.rows, newer.rows)
        for field in fields(self):
            if field.name != "rivals":
                getattr(self, field.name)[places] = getattr(newer, field.name)


def outcome(state: State, rows: Ints, verdicts: dict[int, Verdicts]) -> Ints:
    """[rows, columns]: the rows with the verdicts applied. A cell without one goes back to the evidence."""
    values = state.evidence.cells[rows]
    places, columns = np.nonzero(values < MISSING)
    values[places, columns] = state.observed.cells[rows[places], columns]
    for attribute, found in verdicts.items():
        values[np.searchsorted(rows, found.rows[found.applied]), attribute] = found.best[found.applied]
    return values
