"""The paper's Data Updater: verdicts become changes and ledger entries."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Cells, Flags, LedgerEntry, Repairs
from ihc_dagster.engine.scoring.kinds import causes
from ihc_dagster.engine.scoring.verdicts import FOR_BEST, FOR_ORIGINAL, TOTAL, Verdicts, rows_after
from ihc_dagster.engine.state import DECIDED, FLAGGED, REPAIRED, State
from ihc_dagster.engine.statistics.counts import Context

SHOWN_CONTEXTS = 3
LEAST_SUGGESTION = 0.2
"""A candidate is suggested from this confidence on."""
SURELY_WRONG = 2
"""From these log odds of an error on, the best candidate is suggested however unsure it is."""
_NOTHING = np.array(None)


def conclude(
    state: State,
    rows: Ints,
    verdicts: dict[int, Verdicts],
    contexts: dict[int, Sequence[Context]],
    flags: list[Flags],
) -> Repairs:
    """Compare the verdicts on the rows in scope with the state. Only what differs enters the ledger."""
    values = rows_after(state, rows, verdicts)
    marks = state.marks.view[rows]
    changed = values != state.repaired.cells[rows]
    # A repair that a merge of spellings has made needless is withdrawn too.
    changed |= (values == state.canonical.cells[rows]) & (marks & REPAIRED > 0)
    changed &= marks & DECIDED == 0
    suggested = _suggestions(state, rows, values, verdicts)
    resuggested = suggested != state.suggested.view[rows]
    newly_flagged = flagged_cells(state, rows, flags) & (marks & FLAGGED == 0)

    entries: list[LedgerEntry] = []
    has_news = changed | resuggested | newly_flagged
    for column in np.flatnonzero(has_news.any(axis=0)).tolist():
        news = has_news[:, column]
        details = _details(state, column, rows[news], verdicts.get(column), contexts.get(column, ()), flags)
        entries += _entries(
            state,
            column,
            rows[news],
            values[news, column],
            suggested[news, column],
            changed[news, column],
            details,
            flags,
        )

    def cells(mask: Mask, codes: Ints) -> Cells:
        positions, columns = np.nonzero(mask)
        return Cells(rows[positions], columns, codes[mask])

    return Repairs(
        cells(changed, values), cells(resuggested, suggested), cells(newly_flagged, values), entries
    )


def _suggestions(state: State, rows: Ints, values: Ints, verdicts: dict[int, Verdicts]) -> Ints:
    """Return [rows, columns]: each cell's suggested code + 1, or 0."""
    suggested = np.zeros(values.shape, np.int32)
    for column, cells in verdicts.items():
        positions = np.searchsorted(rows, cells.rows)
        likely = (cells.confidence >= LEAST_SUGGESTION) | (cells.log_odds > SURELY_WRONG)
        unchanged = values[positions, column] == state.canonical.cells[cells.rows, column]
        suggest = likely & unchanged & ~cells.applied & (cells.best >= 0)
        suggested[positions[suggest], column] = cells.best[suggest] + 1
    return suggested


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
    take = state.vocabularies[attribute].texts.take
    model = state.models.get(attribute)
    version = model.version if model else None
    repaired = values != state.canonical.cells[rows, attribute]
    kinds = np.select([repaired, changed, suggested > 0], ["repair", "withdrawal", "suggestion"], "kept")
    suggestions = np.where(suggested > 0, take(suggested - 1), _NOTHING)
    fields = rows, kinds, take(values), suggestions, causes(state, attribute, rows, values, flags)
    needs_entry = changed | ~repaired  # A repair that merely stays keeps its entry.
    lines = zip(*(field[needs_entry].tolist() for field in fields), strict=True)
    for row, kind, text, suggestion, cause in lines:
        confidence, detail = details.get(row, (0.0, {}))
        value = text if kind == "repair" else None
        yield LedgerEntry(row, attribute, kind, value, suggestion, confidence, version, detail, cause)


def _details(
    state: State,
    attribute: int,
    rows: Ints,
    verdicts: Verdicts | None,
    contexts: Sequence[Context],
    flags: list[Flags],
) -> dict[int, tuple[float, dict[str, Any]]]:
    """Return, by row, the confidence and the grounds that `explanation.py` reads. The keys are stored."""
    reasons: defaultdict[int, dict[str, None]] = defaultdict(dict)
    for flag in flags:
        if flag.column == attribute:
            for row in flag.rows[np.isin(flag.rows, rows)].tolist():
                reasons[row][flag.reason] = None
    details = {row: (0.0, {"reasons": list(texts)}) for row, texts in reasons.items()}
    if verdicts is None:
        return details
    cells = np.isin(verdicts.rows, rows)
    best = verdicts.best[cells]
    take = state.vocabularies[attribute].texts.take
    frequencies = state.frequencies(attribute)
    # Lists, since the loop below would be slow on arrays, and JSON needs Python's numbers.
    best_texts = np.where(best >= 0, take(best), _NOTHING).tolist()
    confidences = verdicts.confidence[cells].round(6).tolist()
    candidates = _shown_candidates(state, attribute, verdicts, cells)
    groups = _shown_groups(state, contexts, verdicts, cells)
    column_rows = np.column_stack((frequencies[best], frequencies[verdicts.original[cells]])).tolist()
    error_chances = verdicts.error_chance[cells].round(3).tolist()
    refusals = verdicts.refusal[cells].tolist()
    applied = verdicts.applied[cells].tolist()
    withheld = verdicts.withheld[cells].tolist()
    for cell, row in enumerate(verdicts.rows[cells].tolist()):
        detail: dict[str, Any] = {
            "reasons": list(reasons[row]),
            "best": best_texts[cell],
            "candidates": candidates[cell],
            "groups": groups[cell],
            "column": column_rows[cell],
        }
        if refusals[cell] >= 0:
            detail["refused"] = rulebook(state).constraints[refusals[cell]].text
        if not applied[cell]:
            detail["wrong"] = error_chances[cell]
        if withheld[cell]:
            detail["held"] = withheld[cell]
        details[row] = confidences[cell], detail
    return details


def _shown_candidates(state: State, column: int, verdicts: Verdicts, cells: Mask) -> list[list[Any]]:
    """List each cell's [text, chance] pairs, the likeliest first."""
    codes = verdicts.candidates[cells]
    chances = verdicts.chances[cells].round(6)
    order = np.arange(len(codes))[:, None], np.lexsort((-codes, -chances, codes < 0))
    pairs = np.stack((state.vocabularies[column].texts.take(codes[order]), chances[order]), axis=2)
    sizes = (codes >= 0).sum(axis=1)
    return [padded[:size] for padded, size in zip(pairs.tolist(), sizes.tolist(), strict=True)]


def _shown_groups(
    state: State, contexts: Sequence[Context], verdicts: Verdicts, cells: Mask
) -> list[list[Any]]:
    """List each cell's clearest groups, as [[column, text] pairs, rows for best, for original, all rows]."""
    counts = verdicts.counts[cells]
    clarity = np.maximum(counts[:, :, FOR_BEST], counts[:, :, FOR_ORIGINAL]) / (counts[:, :, TOTAL] + 1.0)
    shown = np.argsort(-clarity, axis=1, kind="stable")[:, :SHOWN_CONTEXTS]
    shown_counts = np.take_along_axis(counts, shown[:, :, None], axis=1).tolist()
    columns = {column for number in set(shown.ravel().tolist()) for column in contexts[number]}
    texts = {
        column: state.vocabularies[column].texts.take(verdicts.values[cells, column]).tolist()
        for column in columns
    }
    by_cell = []
    for cell, numbers in enumerate(shown.tolist()):
        groups = []
        for number, group_counts in zip(numbers, shown_counts[cell], strict=True):
            if group_counts[TOTAL] > 0:
                group = [[column, texts[column][cell]] for column in contexts[number]]
                groups.append([group, *group_counts])
        by_cell.append(groups)
    return by_cell
