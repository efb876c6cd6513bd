"""What a model concluded about cells, and the ledger entries that follow from it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal

import numpy as np

from ihc_dagster.engine.arrays import MISSING, Floats, Ints, Mask, leading
from ihc_dagster.engine.records import Cells, Design, Domain, Entry, Flags, Repairs
from ihc_dagster.engine.state import FLAGGED, State
from ihc_dagster.engine.statistics.counts import Context

SHOWN_CANDIDATES, SHOWN_CONTEXTS = 4, 3
LEAST_SUGGESTION = 0.2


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
    candidates: Ints  # [cells, SHOWN_CANDIDATES]; -1 pads
    chances: Floats
    counts: Ints  # [cells, contexts, 3]: rows that hold `best`, that hold the cell's value, all rows

    rivals: Floats  # See `Guards`.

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
            getattr(self, field.name)[places] = getattr(newer, field.name)


def outcome(state: State, rows: Ints, verdicts: dict[int, Verdicts]) -> Ints:
    """[rows, columns]: the rows with the verdicts applied. A cell without one goes back to the evidence."""
    evidence = state.evidence.cells[rows]
    values = np.where(evidence < MISSING, state.observed.cells[rows], evidence)
    for attribute, found in verdicts.items():
        values[np.searchsorted(rows, found.rows[found.applied]), attribute] = found.best[found.applied]
    return values


def conclude(
    state: State,
    rows: Ints,
    verdicts: dict[int, Verdicts],
    contexts: dict[int, Sequence[Context]],
    flags: list[Flags],
) -> Repairs:
    """Compare the verdicts with what stood before. Only news enters the ledger."""
    values = outcome(state, rows, verdicts)
    suggested, scored = np.zeros(values.shape, np.int32), np.zeros(values.shape, bool)
    for attribute, found in verdicts.items():
        places = np.searchsorted(rows, found.rows)
        worth = (
            ~found.applied & ((found.confidence >= LEAST_SUGGESTION) | (found.odds > 2)) & (found.best >= 0)
        )
        worth &= values[places, attribute] == state.observed.cells[found.rows, attribute]
        suggested[places[worth], attribute] = found.best[worth] + 1
        scored[places, attribute] = True
    changed = values != state.current.cells[rows]
    resuggested = suggested != state.suggested.view[rows]
    fresh = scored & (state.marks.view[rows] & FLAGGED == 0)

    entries: list[Entry] = []
    news = changed | resuggested | fresh
    for attribute in np.flatnonzero(news.any(axis=0)).tolist():
        at = news[:, attribute]
        cells = rows[at], values[at, attribute], suggested[at, attribute], changed[at, attribute]
        details = _details(
            state, attribute, rows[at], verdicts.get(attribute), contexts.get(attribute, ()), flags
        )
        entries += _entries(state, attribute, *cells, details)

    def listed(mask: Mask, codes: Ints) -> Cells:
        places, columns = np.nonzero(mask)
        return Cells(rows[places], columns, codes[mask])

    return Repairs(
        listed(changed, values), listed(resuggested, suggested), listed(fresh, values), entries=entries
    )


def _entries(
    state: State,
    attribute: int,
    rows: Ints,
    values: Ints,
    suggested: Ints,
    changed: Mask,
    details: dict[int, tuple[float, dict[str, Any]]],
) -> Iterator[Entry]:
    texts, model = state.vocabularies[attribute].texts, state.models.get(attribute)
    repaired = values != state.observed.cells[rows, attribute]
    for row, value, suggestion, differs, news in zip(
        *(array.tolist() for array in (rows, values, suggested, repaired, changed)), strict=True
    ):
        kind: Literal["repair", "withdrawal", "suggestion", "kept"]
        kind = "repair" if differs else "withdrawal" if news else "suggestion" if suggestion else "kept"
        if differs and not news:
            continue
        confidence, detail = details.get(row, (0.0, {}))
        yield Entry(
            row,
            attribute,
            kind,
            texts[value] if differs else None,
            texts[suggestion - 1] if suggestion else None,
            confidence,
            model.version if model else None,
            detail,
        )


def _details(
    state: State,
    attribute: int,
    rows: Ints,
    found: Verdicts | None,
    contexts: Sequence[Context],
    flags: list[Flags],
) -> dict[int, tuple[float, dict[str, Any]]]:
    """By row: the confidence, and the grounds in the data's own words, as they stand now."""
    if found is None:
        return {}
    reasons: defaultdict[int, dict[str, None]] = defaultdict(dict)
    for flag in flags:
        if flag.column == attribute:
            for row in flag.rows[np.isin(flag.rows, rows)].tolist():
                reasons[row][flag.reason] = None
    texts, at = state.vocabularies[attribute].texts, np.isin(found.rows, rows)
    counts = found.counts[at]
    telling = np.maximum(counts[:, :, 0], counts[:, :, 1]) / (counts[:, :, 2] + 1.0)
    shown = np.argsort(-telling, axis=1, kind="stable")[:, :SHOWN_CONTEXTS]
    frequencies = state.frequencies(attribute)
    own = found.own[at]
    arrays = (
        found.rows,
        found.values,
        found.best,
        found.confidence.round(6),
        found.candidates,
        found.chances.round(6),
    )
    details = {}
    for row, values, best, confidence, candidates, chances, refusal, places, numbers, seen in zip(
        *(array[at].tolist() for array in (*arrays, found.refusal)),
        shown.tolist(),
        np.take_along_axis(counts, shown[:, :, None], axis=1).tolist(),
        np.column_stack((frequencies[found.best[at]], frequencies[own])).tolist(),
        strict=True,
    ):
        detail = {
            "reasons": list(reasons[row]),
            "best": texts[best] if best >= 0 else None,
            "candidates": [
                [texts[c], p]
                for p, c in sorted(zip(chances, candidates, strict=True), reverse=True)
                if c >= 0
            ],
            "groups": [
                [[[c, state.vocabularies[c].texts[values[c]]] for c in contexts[place]], *three]
                for place, three in zip(places, numbers, strict=True)
                if three[2] > 0
            ],
            "column": seen,
        }
        if refusal >= 0:
            detail["refused"] = state.schema.rules[refusal].text
        details[row] = confidence, detail
    return details
