"""What people's decisions on some cells say about others."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, paired
from ihc_dagster.engine.records import Domain
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.statistics.counts import Counts

DECISION_ROWS = 20
"""A person's decision counts as so many rows of its group."""
SETTLED_SHARE = 0.75
"""It does not overturn a group in which this share agrees on another value."""
CORRECTED_ODDS = 100.0
"""A correction that a person has made is so much likelier for the same value in other rows."""


def _decided(attribute: Attribute) -> tuple[Ints, Ints, Ints]:
    """Return the decided rows, with what came in and what was chosen."""
    state, place = attribute.state, attribute.place
    rows = state.decided_rows(place)
    return rows, state.canonical.cells[rows, place], state.counted.cells[rows, place]


def _counts(attribute: Attribute, rows: Ints) -> Counts:
    counts = Counts(attribute.place, attribute.structure.contexts)
    counts.update(rows, attribute.state.counted.cells[rows], 1)
    return counts


def questioned(attribute: Attribute, rows: Ints) -> Mask:
    """Tell which cells differ from what a person chose in their group under a dependency."""
    decided = _decided(attribute)[0]
    if not len(decided) or attribute.state.settings.known_errors is not None:
        return np.zeros(len(rows), bool)
    counts, values = _counts(attribute, decided), attribute.state.counted.cells[rows]
    groups = counts.groups(values)
    others = counts.totals(groups) - counts.of(groups, values[:, attribute.place])
    return np.asarray((others * attribute.structure.determines).any(axis=1))


def vouched(attribute: Attribute, rows: Ints) -> Mask:
    """Tell which cells hold what a person chose in their group under a dependency."""
    decided = _decided(attribute)[0]
    if not len(decided):
        return np.zeros(len(rows), bool)
    counts, values = _counts(attribute, decided), attribute.state.counted.cells[rows]
    alike = counts.of(counts.groups(values), values[:, attribute.place])
    return np.asarray((alike * attribute.structure.determines).any(axis=1))


def support(attribute: Attribute, domain: Domain) -> Ints | None:
    """Return [candidates, contexts] further rows, for the cells that people decided in the same groups."""
    rows = _decided(attribute)[0]
    if not len(rows):
        return None
    decided, counts, owner = _counts(attribute, rows), attribute.counts, domain.owner
    votes = (
        decided.of(decided.groups(domain.values), domain.candidates, owner) * attribute.structure.determines
    )
    filled = (
        counts.of(counts.groups(domain.values), domain.candidates, owner)
        * (domain.candidates > MISSING)[:, None]
    )
    totals = domain.by_cell(filled)
    settled = np.maximum.reduceat(filled, domain.starts) > SETTLED_SHARE * totals
    against = settled[owner] & (2 * filled < totals[owner])
    against[domain.starts] = False
    return np.where(against, 0, votes * DECISION_ROWS).astype(np.int32)


def log_odds(attribute: Attribute, domain: Domain) -> Floats:
    """Favour the candidates to which a person has corrected the cell's value."""
    _, came, chosen = _decided(attribute)
    corrected = (came > MISSING) & (came != chosen)
    asked = paired(domain.candidates[domain.starts][domain.owner], domain.candidates)
    return np.asarray(np.log(CORRECTED_ODDS) * np.isin(asked, paired(came, chosen)[corrected]))


def chosen(attribute: Attribute, codes: Ints) -> Mask:
    """Tell which values a person has put into a cell, or kept in one."""
    return np.isin(codes, _decided(attribute)[2])
