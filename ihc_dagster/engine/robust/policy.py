"""What may change without a person. The judge says what is likely, and the policy says what is done.

Most real tables have a few typos and no swapped values at all, so an odd row there is usually true. A change
must therefore reach the confidence that `thresholds` asks for, and then be permitted by `decide`:

| Change | Example | Is made when |
|---|---|---|
| Mend a typo | Chicgo -> Chicago | There is no further condition |
| Fill a blank | "" -> Chicago | Other cells of the row fix the value, as a zip fixes its city |
| Replace a normal value | Boston -> Chicago | The table shows such errors in two columns or more |
| Change a well-formed code | A-17 -> A-11 | As above, and the row fixes it or codes are mistyped too |
| Change an amount, or drop a unit | 12 oz -> 16 oz | Never, and it is not suggested either |
| Erase a value | Chicago -> "" | The cell is a known error |

A column is *loose* if the judge overrules far more of its cells than of its best context's. There a fill is
only suggested, and so is a replacement by a value that is not spelled alike.

A rule, a reference table, a known error or the vote among reporters (`reporters.py`) lifts these conditions,
but only a known error permits erasing.

Identifiers are not modelled, so they never come this far. A change that is not made becomes a suggestion if
it is likely enough; see `_suggestions` in `engine/scoring/updater.py`.

`change_kinds.py` says which line of the table a change falls under. A new restriction is one more call of
`verdicts.withhold` in `decide`; its text is shown by `explain`. The judge needs no training for that.
"""

from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.robust.change_kinds import ChangeKinds
from ihc_dagster.engine.robust.rules import RuleFindings
from ihc_dagster.engine.scoring.verdicts import FOR_BEST, Verdicts
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State

SURE = 0.9
"""The confidence that a repair needs if the cell may be right as it is."""
MAJORITY = 0.5
"""The confidence that it needs if the cell goes against a user's dependency, a reference or the vote."""
BEST_GUESS = 0.25
"""The confidence that it needs if the cell cannot stay as it is."""
ANY = 1e-9
"""The confidence that it needs if a required cell is missing."""

COLUMNS_TO_SHOW = 2
"""A kind of error counts as present in the table once so many columns show it."""
LOOSE_SHARE = 0.03
"""A column may be loose if the judge overrules more than this share of its cells."""
LOOSE_RATIO = 5
"""It is loose if that is also this many times as many cells as in any column of its best context."""


@dataclass(frozen=True)
class TableErrors:
    """The kinds of error that the table as a whole shows."""

    replacements: bool
    """In several columns, values have taken the place of others."""
    mistyped_codes: bool
    """In several columns, well-formed codes are slips for others."""
    loose: Mask
    """By column: it follows its context only loosely, so its odd cells are more likely exceptions."""

    @classmethod
    def measure(cls, state: State, overruled_counts: Ints) -> "TableErrors":
        """Sum up the table, given how many cells of each column are `overruled`."""
        loose = _loose_columns(state, overruled_counts)
        columns_with_replacements = int(np.count_nonzero(overruled_counts[~loose]))
        columns_with_mistyped_codes = sum(structure.mistyped_codes for structure in state.structures.values())
        return cls(
            replacements=columns_with_replacements >= COLUMNS_TO_SHOW,
            mistyped_codes=columns_with_mistyped_codes >= COLUMNS_TO_SHOW,
            loose=loose,
        )


def thresholds(settings: Settings, verdicts: Verdicts, kinds: ChangeKinds, findings: RuleFindings) -> Floats:
    """Return the confidence that each repair needs: the less, the more the user has said against the cell."""
    if settings.min_confidence is not None:
        return np.full(len(verdicts.rows), max(settings.min_confidence, ANY))
    required_but_missing = findings.must_change & kinds.fills & ~findings.known_error
    # A guess from the column's commonest values is no better than the invalid value that it would replace.
    has_support = verdicts.counts[:, :, FOR_BEST].any(axis=1)
    informed = findings.known_error | kinds.near | has_support
    return np.select(
        [required_but_missing, findings.must_change & informed, findings.contradicted],
        [ANY, BEST_GUESS, MAJORITY],
        default=SURE,
    )


def decide(
    verdicts: Verdicts,
    thresholds: Floats,
    kinds: ChangeKinds,
    findings: RuleFindings,
    table_errors: TableErrors,
    column: int,
) -> None:
    """Mark the verdicts that are sure enough and permitted as applied. The others are suggestions at most."""
    verdicts.threshold = thresholds
    verdicts.applied = (verdicts.confidence >= thresholds) & (verdicts.best >= MISSING)
    unflagged = ~findings.flagged  # Nothing that the user has said speaks against these cells.
    unsupported = unflagged & ~kinds.fixed_by_row  # Nor does a dependency.

    verdicts.withhold(unsupported & kinds.fills, "no other cell of its row fixes the value")
    if table_errors.loose[column]:
        by_context = (kinds.replacements & ~kinds.near) | kinds.fills
        verdicts.withhold(unflagged & by_context, "its column follows the rest of the row only loosely")
    if not table_errors.replacements:
        verdicts.withhold(unflagged & kinds.replacements, "no second column shows such errors")
    if not table_errors.mistyped_codes:
        verdicts.withhold(unsupported & kinds.codes, "only its spelling speaks against a well-formed code")
    verdicts.drop(unflagged & kinds.amounts)
    verdicts.withhold((verdicts.best == MISSING) & ~findings.known_error, "the repair would erase it")


def overruled(verdicts: Verdicts, kinds: ChangeKinds) -> Mask:
    """Tell in which cells the judge is sure that one value has taken another's place."""
    return kinds.replacements & (verdicts.confidence >= SURE) & (verdicts.best > MISSING)


def _loose_columns(state: State, overruled_counts: Ints) -> Mask:
    """Tell which columns have many odd cells although their best context has next to none.

    Errors would not spare the context. Mistyped codes may, but those show by their spelling.
    """
    loose = overruled_counts > LOOSE_SHARE * len(state)
    for column in np.flatnonzero(loose).tolist():
        structure = state.structures[column]
        best_context = structure.contexts[structure.strength.argmax()] if structure.contexts else (column,)
        spares_context = overruled_counts[column] > LOOSE_RATIO * overruled_counts[list(best_context)].max()
        loose[column] = spares_context and not structure.mistyped_codes
    return np.asarray(loose)
