"""The training skipping strategy (section 5.1): which attributes retrain."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats
from ihc_dagster.engine.records import Drift, Statistics
from ihc_dagster.engine.state import State


def weighted_kl(divergence: Floats, correlation: Floats) -> Floats:
    """Drift per attribute: its pairs' divergences, weighted by correlation (wKL).

    >>> weighted_kl(np.array([[0, 0.4], [0.2, 0]]), np.array([[1, 0.5], [1, 1]])).tolist()
    [0.2, 0.2]
    """
    return np.asarray((divergence * correlation).sum(axis=1) / max(len(divergence) - 1, 1))


def individual_kl(divergence: Floats) -> Floats:
    """Drift per attribute: the largest of its pairs' divergences (iKL)."""
    return np.asarray(divergence.max(axis=1))


def gate(state: State, statistics: Statistics, *, force: bool = False) -> Drift:
    """Measure each column's drift, and choose those to train. A round of decisions trains none."""
    settings = state.settings
    if settings.drift == "ikl":
        figures = individual_kl(statistics.divergence)
    else:
        figures = weighted_kl(statistics.divergence, statistics.correlation)
    modelled = [attribute for attribute, role in enumerate(statistics.roles) if role == "category"]
    untrained = [attribute for attribute in modelled if attribute not in state.models]
    drifted = (figures > settings.threshold) | force | (settings.drift == "none")
    has_rows = len(state) > state.batch_start
    retrain = [column for column in modelled if has_rows and (drifted[column] or column in untrained)]
    return Drift(figures, retrain, untrained, force)
