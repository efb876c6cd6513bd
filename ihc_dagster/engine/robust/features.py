"""The features stage of the robust method: how much likelier each context makes each candidate."""

import numpy as np

from ihc_dagster.engine.coded.arrays import OTHER, Floats, Ints, Mask
from ihc_dagster.engine.records import Domain, FeatureMatrix, Features, StageOutputs
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.context_search import log_lift
from ihc_dagster.engine.robust.words import WordCounts
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import KNOWN_ERROR, State


def featurize(state: State, outputs: StageOutputs, runner: Runner) -> Features:
    """Return the features of the cells to repair, and of the cells to train on."""
    domains = outputs.domains
    repair_jobs = {column: (domain,) for column, domain in domains.repair.items()}
    training_jobs = {column: (domain,) for column, domain in domains.training.items()}
    return Features(
        repair=runner.map(_column_features, state, repair_jobs, domains.most_to_repair),
        training=runner.map(_column_features, state, training_jobs),
    )


def _column_features(state: State, column: int, domain: Domain) -> FeatureMatrix:
    return build_features(Attribute(state, column), domain)


def build_features(attribute: Attribute, domain: Domain, extra_support: Ints | None = None) -> FeatureMatrix:
    """Return one feature for each context and each wordy column: the log of the candidate's lift.

    All counts leave the cell itself out. `extra_support` ([candidates, contexts]) is added to them.
    """
    is_counted = ~attribute.state.marked(domain.rows, attribute.column, KNOWN_ERROR)
    support, totals = _group_counts(attribute, domain, is_counted)
    if extra_support is not None:
        support += extra_support
        totals += np.add.reduceat(extra_support, domain.starts)

    prior = _column_shares(attribute, domain, is_counted)
    context_lifts = log_lift(support, totals[domain.owner], prior[:, None], attribute.structure.smoothing)
    word_lifts = [
        WordCounts(attribute.state, attribute.column, wordy_column).log_lift(domain, prior)
        for wordy_column in attribute.structure.wordy
    ]
    return FeatureMatrix(np.column_stack((context_lifts, *word_lifts)), support, totals, np.log(prior))


def _group_counts(attribute: Attribute, domain: Domain, is_counted: Mask) -> tuple[Ints, Ints]:
    """Return the other rows of each group that hold each candidate, and all its other rows."""
    counts = attribute.counts
    groups = counts.groups(domain.values)
    includes_cell = (groups >= 0) & is_counted[:, None]
    counted_values = attribute.state.counted.cells[domain.rows]
    if not np.array_equal(counted_values, domain.values):  # The second pass has moved rows to other groups.
        includes_cell &= groups == counts.groups(counted_values)

    totals = counts.totals(groups) - includes_cell
    support = counts.of(groups, domain.candidates, domain.owner)
    support[domain.starts] -= includes_cell
    support[domain.others] = totals - np.add.reduceat(support, domain.starts)  # What no candidate has.
    return support, totals


def _column_shares(attribute: Attribute, domain: Domain, is_counted: Mask) -> Floats:
    """Return each candidate's smoothed share of the column's other rows."""
    rows = attribute.frequencies[domain.candidates.clip(0)] * (domain.candidates != OTHER)
    rows[domain.others] = attribute.row_count - np.add.reduceat(rows, domain.starts)
    rows[domain.starts] -= is_counted
    return np.asarray((rows.clip(0) + 0.5) / (attribute.row_count + 1))
