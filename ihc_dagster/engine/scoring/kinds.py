"""The kinds of repair, and the setting `apply`, which turns some of them into suggestions."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, union
from ihc_dagster.engine.records import Flags
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import State
from ihc_dagster.engine.text.distances import distances


def causes(state: State, column: int, rows: Ints, new: Ints, flags: list[Flags]) -> np.ndarray:
    """Name the kind of each repair as the ledger does: placeholder, typo, rule or context."""
    vocabulary = state.vocabularies[column]
    raw = state.raw.cells[rows, column]
    new = new.clip(MISSING)
    filled = raw > MISSING
    placeholder = filled & (state.canonical.cells[rows, column] == MISSING)
    longer = np.maximum(vocabulary.lengths[raw], vocabulary.lengths[new])
    typo = filled & (3 * distances(vocabulary, raw, new) <= longer)
    ruled = np.isin(rows, union(*(flag.rows for flag in flags if flag.ruled and flag.column == column)))
    return np.select([placeholder, typo, ruled], ["placeholder", "typo", "rule"], "context")


def withhold_unwanted_kinds(state: State, verdicts: dict[int, Verdicts], flags: list[Flags]) -> None:
    """Turn the repairs of the kinds that `apply` leaves out into suggestions."""
    for column, cells in verdicts.items():
        wanted = state.column_settings.applied[column]
        if wanted is None:
            continue
        # A merge that was withheld must not come back as the repair of each of its cells.
        spellings = state.spellings[column]
        texts = state.vocabularies[column].texts
        for code in spellings.suggested:
            entry = spellings.entries[code]
            if entry.kind not in wanted:
                has_value = cells.original == texts.code(entry.value)
                gets_form = cells.best == texts.code(entry.suggestion or "")
                cells.withhold(has_value & gets_form, f"`apply` leaves out the kind {entry.kind}")
        kinds = np.where(
            cells.original == MISSING, "fill", causes(state, column, cells.rows, cells.best, flags)
        )
        for kind in set(kinds.tolist()) - wanted:
            cells.withhold(kinds == kind, f"`apply` leaves out the kind {kind}")
