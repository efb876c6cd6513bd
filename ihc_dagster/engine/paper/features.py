"""The paper's featurizers."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain, FeatureMatrix, Features, StageOutputs
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.ragged import with_candidates
from ihc_dagster.engine.state import State


class Featurizer(Protocol):
    """One group of features. Add a new one to `FEATURIZERS`, and its name to `Settings.featurizers`."""

    def __call__(self, state: State, attribute: int, domain: Domain, pairs: FeatureMatrix, /) -> Floats:
        """Return [candidates, features], as wide in every batch. `pairs` has the counts with each column."""


def cooccurrence(state: State, attribute: int, domain: Domain, pairs: FeatureMatrix) -> Floats:
    """Algorithm 1: the share of the rows with each of this row's values that hold the candidate."""
    return np.asarray(pairs.support / np.maximum(pairs.totals, 1).astype(np.float32)[domain.owner])


def frequency(state: State, attribute: int, domain: Domain, pairs: FeatureMatrix) -> Floats:
    """The candidate's share of its column."""
    counts = state.frequencies(attribute)
    return np.asarray(counts[domain.candidates, None] / counts.sum())


def violations(state: State, attribute: int, domain: Domain, pairs: FeatureMatrix) -> Floats:
    """For each rule on the attribute, how much the candidate would violate it, from 0 towards -1."""
    rows, values = with_candidates(domain, attribute)
    rules = [rule for rule in rulebook(state).constraints if attribute in rule.columns]
    by_rule = [rule.violations(state.counted, rows, values) * rule.in_force() for rule in rules]
    return np.asarray(1 / (1 + np.array(by_rule).reshape(len(by_rule), len(rows)).T) - 1)


FEATURIZERS: dict[str, Featurizer] = {
    "cooccurrence": cooccurrence,
    "frequency": frequency,
    "violations": violations,
}


def featurize(state: State, outputs: StageOutputs, runner: Runner) -> Features:
    """Run the chosen featurizers on the cells to repair, and on the cells to train on."""

    def build(domains: dict[int, Domain]) -> dict[int, FeatureMatrix]:
        return runner.map(
            _build_features,
            state,
            {attribute: (outputs.stats.partners[attribute], domain) for attribute, domain in domains.items()},
        )

    return Features(build(outputs.domains.repair), build(outputs.domains.training))


def _build_features(state: State, attribute: int, partners: list[int], domain: Domain) -> FeatureMatrix:
    counts = state.pairs(attribute, partners)
    groups = counts.groups(domain.values)
    pairs = FeatureMatrix(
        np.zeros(0), counts.of(groups, domain.candidates, domain.owner), counts.totals(groups)
    )
    parts = [FEATURIZERS[name](state, attribute, domain, pairs) for name in state.settings.featurizers]
    return replace(pairs, matrix=np.hstack(parts, dtype=np.float32))
