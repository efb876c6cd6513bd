"""The features of a column's own model: how much likelier each context makes each candidate."""

import numpy as np

from ihc_dagster.engine.coded.arrays import OTHER, Ints
from ihc_dagster.engine.records import Domain, FeatureMatrix, Features, StageOutputs
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.search import log_lift
from ihc_dagster.engine.robust.words import WordCounts
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import KNOWN_ERROR, State


def featurize(state: State, work: StageOutputs, runner: Runner) -> Features:
    def task(state: State, place: int, domain: Domain) -> FeatureMatrix:
        return design(Attribute(state, place), domain)

    domains = work.domains
    return Features(
        runner.map(
            task, state, {a: (domain,) for a, domain in domains.repair.items()}, domains.most_to_repair
        ),
        runner.map(task, state, {a: (domain,) for a, domain in domains.training.items()}),
    )


def design(attribute: Attribute, domain: Domain, more_support: Ints | None = None) -> FeatureMatrix:
    """Count each candidate in the cell's groups, without the cell. `OTHER` has the rows that none has."""
    state, counts, starts, owner = attribute.state, attribute.counts, domain.starts, domain.owner
    groups, held = counts.groups(domain.values), state.counted.cells[domain.rows]
    counted = ~state.marked(domain.rows, attribute.place, KNOWN_ERROR)
    itself = (groups >= 0) & counted[:, None]
    if not np.array_equal(held, domain.values):
        itself &= groups == counts.groups(held)
    totals, support = counts.totals(groups) - itself, counts.of(groups, domain.candidates, owner)
    support[starts] -= itself
    support[starts + 1] = totals - np.add.reduceat(support, starts)
    if more_support is not None:
        support += more_support
        totals += np.add.reduceat(more_support, starts)

    rows = attribute.frequencies[domain.candidates.clip(0)] * (domain.candidates != OTHER)
    rows[starts + 1] = attribute.rows - np.add.reduceat(rows, starts)
    rows[starts] -= counted
    prior = (rows.clip(0) + 0.5) / (attribute.rows + 1)
    matrix = log_lift(support, totals[owner], prior[:, None], attribute.structure.variety)
    words = [WordCounts(state, attribute.place, c).log_lift(domain, prior) for c in attribute.structure.wordy]
    return FeatureMatrix(np.column_stack((matrix, *words)), support, totals, np.log(prior))
