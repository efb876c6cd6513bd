"""What people's decisions on some cells say about the other cells of their column."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, paired
from ihc_dagster.engine.records import Domain
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.statistics.counts import Counts

DECISION_ROWS = 20
"""A person's decision counts as so many rows of its group."""
SETTLED_SHARE = 0.75
"""A decision does not overturn a group in which more than this share agrees on another value."""
CORRECTED_ODDS = 100.0
"""A correction that a person has made is so much likelier for the same value in other rows."""


def questioned(attribute: Attribute, rows: Ints) -> Mask:
    """Tell which cells differ from what a person chose in their group under a dependency."""
    if attribute.state.settings.known_errors is not None:
        return np.zeros(len(rows), bool)
    _, any_disagrees = _compare_with_decisions(attribute, rows)
    return any_disagrees


def vouched(attribute: Attribute, rows: Ints) -> Mask:
    """Tell which cells hold what a person chose in their group under a dependency."""
    any_agrees, _ = _compare_with_decisions(attribute, rows)
    return any_agrees


def support(attribute: Attribute, domain: Domain) -> Ints | None:
    """Return [candidates, contexts]: the extra rows that decisions in the same groups count as.

    Returns None if no cell of the column is decided.
    """
    decided = _count_decisions(attribute)
    if decided is None:
        return None
    owner = domain.owner
    votes = decided.of(decided.groups(domain.values), domain.candidates, owner)
    votes = votes * attribute.structure.determines

    counts = attribute.counts
    filled_rows = counts.of(counts.groups(domain.values), domain.candidates, owner)
    filled_rows = filled_rows * (domain.candidates > MISSING)[:, None]
    totals = domain.by_cell(filled_rows)
    settled = np.maximum.reduceat(filled_rows, domain.starts) > SETTLED_SHARE * totals
    would_overturn = settled[owner] & (2 * filled_rows < totals[owner])
    would_overturn[domain.starts] = False  # A decision may always back the value that a cell has.
    return np.where(would_overturn, 0, votes * DECISION_ROWS).astype(np.int32)


def log_odds(attribute: Attribute, domain: Domain) -> Floats:
    """Return the bonus of each candidate to which a person has corrected the same value elsewhere."""
    before, after = _decided_codes(attribute)
    corrections = paired(before, after)[(before > MISSING) & (before != after)]
    changes = paired(domain.originals[domain.owner], domain.candidates)
    return np.asarray(np.log(CORRECTED_ODDS) * np.isin(changes, corrections))


def chosen(attribute: Attribute, codes: Ints) -> Mask:
    """Tell which values a person has put into a cell, or kept in one."""
    _, after = _decided_codes(attribute)
    return np.isin(codes, after)


def _decided_codes(attribute: Attribute) -> tuple[Ints, Ints]:
    """Return what the decided cells came with, and what people chose for them."""
    state = attribute.state
    rows = state.decided_rows(attribute.column)
    return state.canonical.cells[rows, attribute.column], state.counted.cells[rows, attribute.column]


def _count_decisions(attribute: Attribute) -> Counts | None:
    """Count the decided cells alone in the column's contexts. Return None if there are none."""
    rows = attribute.state.decided_rows(attribute.column)
    if not len(rows):
        return None
    counts = Counts(attribute.column, attribute.structure.contexts)
    counts.update(rows, attribute.state.counted.cells[rows], 1)
    return counts


def _compare_with_decisions(attribute: Attribute, rows: Ints) -> tuple[Mask, Mask]:
    """Tell for each cell whether a decision in its group agrees with it, and whether one disagrees."""
    decided = _count_decisions(attribute)
    if decided is None:
        return np.zeros(len(rows), bool), np.zeros(len(rows), bool)
    values = attribute.state.counted.cells[rows]
    groups = decided.groups(values)[:, attribute.structure.determines]
    agreeing = decided.of(groups, values[:, attribute.column])
    disagreeing = decided.totals(groups) - agreeing
    return np.asarray(agreeing.any(axis=1)), np.asarray(disagreeing.any(axis=1))
