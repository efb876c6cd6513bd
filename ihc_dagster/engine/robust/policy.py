"""What may change without a person. The judge says what is likely; this says what is done.

Most real tables have a few typos and no swapped values at all, so an odd row there is usually true.
"""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.robust.changes import Changes
from ihc_dagster.engine.robust.rules import Demands
from ihc_dagster.engine.scoring.verdicts import Verdicts
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State

SURE = 0.9
"""The confidence that a repair needs, where the cell may be right as it is."""
MAJORITY = 0.5
"""The same where the cell goes against a dependency that the user gave, a reference table or the vote."""
BEST_GUESS = 0.25
"""The same where the cell cannot stay. A missing required cell takes any guess."""
ANY = 1e-9
COLUMNS_TO_SHOW = 2
LOOSE_SHARE, LOOSE_RATIO = 0.03, 5
"""A column follows its best context only loosely if the judge overrules this share of its cells, and so many
times as many as in that context. Errors would not spare the context. Mistyped codes may, and show by their
spelling."""


def _loose(state: State, overruled_cells: Ints) -> Mask:
    loose = overruled_cells > LOOSE_SHARE * len(state)
    for place in np.flatnonzero(loose).tolist():
        structure = state.structures[place]
        best = structure.contexts[structure.strength.argmax()] if len(structure.strength) else (place,)
        spares_context = overruled_cells[place] > LOOSE_RATIO * overruled_cells[list(best)].max()
        loose[place] = spares_context and not structure.mistyped_codes
    return np.asarray(loose)


@dataclass(frozen=True)
class Shown:
    """The kinds of error that the table shows in two columns or more."""

    replacements: bool
    mistyped_codes: bool
    loose: Mask
    """By column: its odd cells are more likely exceptions, and show nothing."""

    @classmethod
    def by(cls, state: State, overruled_cells: Ints) -> "Shown":
        with_codes = sum(structure.mistyped_codes for structure in state.structures.values())
        loose = _loose(state, overruled_cells)
        with_replacements = int(np.count_nonzero(overruled_cells[~loose]))
        return cls(with_replacements >= COLUMNS_TO_SHOW, with_codes >= COLUMNS_TO_SHOW, loose)


def overruled(verdicts: Verdicts, changes: Changes) -> Mask:
    """Tell where the judge is sure that one value has taken another's place."""
    return changes.replacements & (verdicts.confidence >= SURE) & (verdicts.best > MISSING)


def decide(
    verdicts: Verdicts, bar: Floats, changes: Changes, demands: Demands, shown: Shown, place: int
) -> None:
    """Apply the verdicts that reach their bar and are permitted. The others are suggestions at most.

    A typo of a word needs only the judge. Identifiers are not modelled, so they never come this far.
    """
    verdicts.floor = bar
    verdicts.applied = (verdicts.confidence >= bar) & (verdicts.best >= MISSING)
    unasked = ~demands.flagged  # A rule, a reference table, a known error or the vote permits any change.
    by_itself = unasked & ~changes.fixed_by_row

    verdicts.hold(by_itself & changes.fills, "no other cell of its row fixes the value")
    if shown.loose[place]:
        by_context = (changes.replacements & ~changes.near) | changes.fills
        verdicts.hold(unasked & by_context, "its column follows the rest of the row only loosely")
    if not shown.replacements:
        verdicts.hold(unasked & changes.replacements, "no second column shows such errors")
    if not shown.mistyped_codes:
        verdicts.hold(by_itself & changes.codes, "only its spelling speaks against a well-formed code")
    verdicts.drop(unasked & changes.amounts)
    verdicts.hold((verdicts.best == MISSING) & ~demands.known, "the repair would erase it")


def bar(settings: Settings, verdicts: Verdicts, changes: Changes, demands: Demands) -> Floats:
    """Return the confidence that each repair needs: the less, the more the user has said against the cell."""
    if settings.min_confidence is not None:
        return np.full(len(verdicts.rows), max(settings.min_confidence, ANY))
    required = demands.wrong & changes.fills & ~demands.known
    # A guess from the column's commonest values is no better than the invalid value that it would replace.
    informed = demands.known | changes.near | verdicts.counts[:, :, 0].any(axis=1)
    return np.select(
        [required, demands.wrong & informed, demands.dissenting], [ANY, BEST_GUESS, MAJORITY], SURE
    )
