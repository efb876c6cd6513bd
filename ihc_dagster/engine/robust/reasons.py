"""Why the robust model flags a cell that no rule names."""

import numpy as np

from ihc_dagster.engine.records import Flags
from ihc_dagster.engine.robust import rules, screen
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.changes import Changes
from ihc_dagster.engine.robust.sources import sources
from ihc_dagster.engine.scoring.verdicts import Verdicts

LEAST_DOUBT = 0.2
"""A cell is flagged if it is wrong with this chance."""


def flags(attribute: Attribute, verdicts: Verdicts, changes: Changes) -> list[Flags]:
    state, place, structure = attribute.state, attribute.place, attribute.structure
    doubted = verdicts.wrong >= LEAST_DOUBT
    if state.settings.known_errors is not None or not doubted.any():
        return []
    reasons = {
        "it is missing": changes.fills,
        "it looks like a misspelling of a more frequent value": changes.near & ~changes.normal,
        "it is a value of another column": screen.misplaced(attribute, verdicts.own) & ~changes.near,
    }
    if found := sources(state, place, structure):
        reason = f"rows with a more reliable {state.columns[found.column]} say otherwise"
        reason += f", under the rule `{found.rule.text}`" if found.rule else ""
        reasons[reason] = rules.outvoted(attribute, verdicts.rows)
    else:
        for_best, for_own, totals = np.moveaxis(verdicts.counts, 2, 0)
        against = (2 * for_best > totals) | (structure.determines & (for_best > for_own))
        against &= structure.determines | ~(against & structure.determines).any(axis=1, keepdims=True)
        for context, cells in zip(structure.contexts, against.T, strict=True):
            names = " and ".join(state.columns[column] for column in context)
            reasons[f"rows with this {names} mostly have another {state.columns[place]}"] = cells
    reasons["it is unusual for its column and its row"] = ~np.any(list(reasons.values()), axis=0)
    listed = (Flags(place, verdicts.rows[cells & doubted], reason) for reason, cells in reasons.items())
    return [each for each in listed if len(each.rows)]
