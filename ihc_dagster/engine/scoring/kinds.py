"""The kinds of repair, and the setting `apply`, which turns some of them into suggestions."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, union
from ihc_dagster.engine.coded.hashing import among
from ihc_dagster.engine.records import Flags
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.state import State
from ihc_dagster.engine.text.distances import distances


def causes(state: State, column: int, rows: Ints, new: Ints, flags: list[Flags]) -> np.ndarray:
    """Name the kind of each repair as the ledger does: placeholder, typo, rule or context."""
    vocabulary, typed = state.vocabularies[column], state.raw.cells[rows, column]
    new, filled = new.clip(MISSING), typed > MISSING
    placeholder = filled & (state.canonical.cells[rows, column] == MISSING)
    longer = np.maximum(vocabulary.lengths[typed], vocabulary.lengths[new])
    typo = filled & (3 * distances(vocabulary, typed, new) <= longer)
    ruled = among(rows, union(*(each.rows for each in flags if each.ruled and each.column == column)))
    return np.select([placeholder, typo, ruled], ["placeholder", "typo", "rule"], "context")


def withhold(state: State, verdicts: dict[int, Verdicts], flags: list[Flags]) -> None:
    """Hold the repairs of the kinds that the user does not want made."""
    for column, found in verdicts.items():
        if (wanted := state.column_settings.applied[column]) is None:
            continue
        kinds = np.where(found.own == MISSING, "fill", causes(state, column, found.rows, found.best, flags))
        # A merge that was withheld must not come back as the repair of each of its cells.
        spellings, texts = state.spellings[column], state.vocabularies[column].texts
        for entry in (spellings.entries[code] for code in spellings.suggested):
            if entry.kind not in wanted:
                same = (found.own == texts.code(entry.value)) & (
                    found.best == texts.code(entry.suggestion or "")
                )
                found.hold(same, f"`apply` leaves out the kind {entry.kind}")
        for kind in set(kinds.tolist()) - wanted:
            found.hold(kinds == kind, f"`apply` leaves out the kind {kind}")
