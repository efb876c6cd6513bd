"""The paper's Data Updater: verdicts become changes and ledger entries."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.coded.hashing import among
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Cells, Flags, LedgerEntry, Repairs
from ihc_dagster.engine.scoring.kinds import causes
from ihc_dagster.engine.scoring.verdicts import Verdicts, outcome
from ihc_dagster.engine.state import DECIDED, FLAGGED, REPAIRED, State
from ihc_dagster.engine.statistics.counts import Context

SHOWN_CONTEXTS = 3
LEAST_SUGGESTION = 0.2
_NOTHING = np.array(None)


def conclude(
    state: State,
    rows: Ints,
    verdicts: dict[int, Verdicts],
    contexts: dict[int, Sequence[Context]],
    flags: list[Flags],
) -> Repairs:
    """Compare the verdicts with what stood before. Only news enters the ledger."""
    values = outcome(state, rows, verdicts)
    suggested, flagged = np.zeros(values.shape, np.int32), flagged_cells(state, rows, flags)
    for attribute, found in verdicts.items():
        places = np.searchsorted(rows, found.rows)
        worth = (
            ~found.applied & ((found.confidence >= LEAST_SUGGESTION) | (found.odds > 2)) & (found.best >= 0)
        )
        worth &= values[places, attribute] == state.canonical.cells[found.rows, attribute]
        suggested[places[worth], attribute] = found.best[worth] + 1
    changed = values != state.repaired.cells[rows]
    # A repair that a merge of spellings has made needless is withdrawn too.
    changed |= (values == state.canonical.cells[rows]) & (state.marks.view[rows] & REPAIRED > 0)
    changed &= state.marks.view[rows] & DECIDED == 0
    resuggested = suggested != state.suggested.view[rows]
    fresh = flagged & (state.marks.view[rows] & FLAGGED == 0)

    entries: list[LedgerEntry] = []
    news = changed | resuggested | fresh
    for attribute in np.flatnonzero(news.any(axis=0)).tolist():
        at = news[:, attribute]
        cells = rows[at], values[at, attribute], suggested[at, attribute], changed[at, attribute]
        details = _details(
            state, attribute, rows[at], verdicts.get(attribute), contexts.get(attribute, ()), flags
        )
        entries += _entries(state, attribute, *cells, details, flags)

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
    flags: list[Flags],
) -> Iterator[LedgerEntry]:
    take, model = state.vocabularies[attribute].texts.take, state.models.get(attribute)
    observed, version = state.canonical.cells[rows, attribute], model.version if model else None
    repaired = values != observed
    kinds = np.select([repaired, changed, suggested > 0], ["repair", "withdrawal", "suggestion"], "kept")
    arrays = (
        rows,
        kinds,
        take(values),
        np.where(suggested > 0, take(suggested - 1), _NOTHING),
        causes(state, attribute, rows, values, flags),
    )
    for row, kind, value, suggestion, cause in zip(
        *(a[changed | ~repaired].tolist() for a in arrays), strict=True
    ):
        confidence, detail = details.get(row, (0.0, {}))
        told = confidence, version, detail, cause
        yield LedgerEntry(row, attribute, kind, value if kind == "repair" else None, suggestion, *told)


def _details(
    state: State,
    attribute: int,
    rows: Ints,
    found: Verdicts | None,
    contexts: Sequence[Context],
    flags: list[Flags],
) -> dict[int, tuple[float, dict[str, Any]]]:
    """By row: the confidence, and the grounds in the data's own words, as they stand now."""
    reasons: defaultdict[int, dict[str, None]] = defaultdict(dict)
    for flag in flags:
        if flag.column == attribute:
            for row in flag.rows[among(flag.rows, rows)].tolist():
                reasons[row][flag.reason] = None
    details = {row: (0.0, {"reasons": list(listed)}) for row, listed in reasons.items()}
    if found is None:
        return details
    take, at = state.vocabularies[attribute].texts.take, among(found.rows, rows)
    counts, frequencies, best = found.counts[at], state.frequencies(attribute), found.best[at]
    telling = np.maximum(counts[:, :, 0], counts[:, :, 1]) / (counts[:, :, 2] + 1.0)
    shown = np.argsort(-telling, axis=1, kind="stable")[:, :SHOWN_CONTEXTS]
    read = {c for place in set(shown.ravel().tolist()) for c in contexts[place]}
    values = {c: state.vocabularies[c].texts.take(found.values[at, c]).tolist() for c in read}
    codes, chances = found.candidates[at], found.chances[at].round(6)
    order = np.arange(len(codes))[:, None], np.lexsort((-codes, -chances, codes < 0))
    arrays = (
        found.rows[at],
        np.where(best >= 0, take(best), _NOTHING),
        found.confidence[at].round(6),
        np.stack((take(codes[order]), chances[order]), axis=2),
        (codes >= 0).sum(axis=1),
        shown,
        np.take_along_axis(counts, shown[:, :, None], axis=1),
        np.column_stack((frequencies[best], frequencies[found.own[at]])),
        found.wrong[at].round(3),
        *(array[at] for array in (found.refusal, found.held, found.applied)),
    )
    for cell, line in enumerate(zip(*(array.tolist() for array in arrays), strict=True)):
        row, text, confidence, candidates, listed, places, numbers, seen, wrong, refusal, held, applied = line
        detail: dict[str, Any] = {
            "reasons": list(reasons[row]),
            "best": text,
            "candidates": candidates[:listed],
            "groups": [
                [[[c, values[c][cell]] for c in contexts[place]], *three]
                for place, three in zip(places, numbers, strict=True)
                if three[2] > 0
            ],
            "column": seen,
        }
        if refusal >= 0:
            detail["refused"] = rulebook(state).constraints[refusal].text
        if not applied:
            detail["wrong"] = wrong
        if held:
            detail["held"] = held
        details[row] = confidence, detail
    return details
