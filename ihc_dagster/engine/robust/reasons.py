"""The reasons that users are shown for the cells that the judge doubts."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Mask
from ihc_dagster.engine.records import Flags
from ihc_dagster.engine.robust import rules, screen
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.change_kinds import ChangeKinds
from ihc_dagster.engine.robust.reporters import find_reporters
from ihc_dagster.engine.scoring.verdicts import Verdicts

LEAST_DOUBT = 0.2
"""A cell is flagged if it is wrong with at least this chance."""


def flags(attribute: Attribute, verdicts: Verdicts, kinds: ChangeKinds) -> list[Flags]:
    """Flag the doubted cells, each with all the reasons that fit it."""
    state = attribute.state
    doubted = verdicts.error_chance >= LEAST_DOUBT
    if state.settings.known_errors is not None or not doubted.any():
        return []
    cells_by_reason = {
        "it is missing": kinds.fills,
        "it looks like a misspelling of a more frequent value": kinds.near & ~kinds.normal,
        "it is a value of another column": screen.misplaced(attribute, verdicts.original) & ~kinds.near,
    }
    reporters = find_reporters(state, attribute.column, attribute.structure)
    if reporters:
        reason = f"rows with a more reliable {state.columns[reporters.column]} say otherwise"
        if reporters.rule:
            reason += f", under the rule `{reporters.rule.text}`"
        cells_by_reason[reason] = rules.outvoted_by_reporters(attribute, verdicts.rows)
    else:
        cells_by_reason |= _context_reasons(attribute, verdicts)
    unexplained = ~np.any(list(cells_by_reason.values()), axis=0)
    cells_by_reason["it is unusual for its column and its row"] = unexplained

    return [
        Flags(attribute.column, verdicts.rows[cells & doubted], reason)
        for reason, cells in cells_by_reason.items()
        if (cells & doubted).any()
    ]


def _context_reasons(attribute: Attribute, verdicts: Verdicts) -> dict[str, Mask]:
    """Return a reason for each context, with the cells that its groups speak against."""
    names = attribute.state.columns
    is_dependency = attribute.structure.determines
    for_best, for_original, totals = np.moveaxis(verdicts.counts, 2, 0)
    against = (2 * for_best > totals) | (is_dependency & (for_best > for_original))
    # Where a dependency speaks against a cell, the weaker contexts go unmentioned.
    dependency_against = (against & is_dependency).any(axis=1, keepdims=True)
    against &= is_dependency | ~dependency_against

    cells_by_reason = {}
    for context, cells in zip(attribute.structure.contexts, against.T, strict=True):
        context_names = " and ".join(names[column] for column in context)
        cells_by_reason[f"rows with this {context_names} mostly have another {names[attribute.column]}"] = (
            cells
        )
    return cells_by_reason
