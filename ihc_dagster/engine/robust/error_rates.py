"""Estimates how often each column is wrong, and how far its contexts fix it, by a first pass on a sample."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats
from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.robust import features, policy, scoring
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.change_kinds import classify
from ihc_dagster.engine.robust.domains import suspects_among
from ihc_dagster.engine.robust.facts.gather import RATES
from ihc_dagster.engine.robust.facts.profile import Probes
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State

PROBES = 2000
"""The cells of each column that are sampled."""
MISTYPED, REPLACED, BLANKED = range(len(RATES))


def estimate_error_rates(
    state: State,
    structures: Mapping[int, Structure],
    columns: list[int],
    runner: Runner,
    scorer: scoring.Scorer = scoring.by_shipped_judge,
) -> dict[int, Structure]:
    """Estimate the rates of these columns, and then update every structure's `strength` and `table_rates`."""
    jobs = dict.fromkeys(columns, (structures, scorer))
    estimated = {**structures, **runner.map(_estimate_column, state, jobs, len(state))}
    replaced = np.zeros(len(state.columns))
    replaced[list(estimated)] = [structure.rates[REPLACED] for structure in estimated.values()]
    for column, structure in estimated.items():
        # A right cell looks like a stray where its context is wrong, or where wrong cells outvote it.
        intact = np.array([np.prod(1 - replaced[list(context)]) for context in structure.contexts])
        intact *= 1 - structure.rates[MISTYPED] - structure.rates[REPLACED]
        others = [fit.rates for other, fit in estimated.items() if other != column and not fit.measurement]
        estimated[column] = replace(
            structure,
            strength=(structure.gain / intact.clip(0.5)).clip(0, 1),
            table_rates=_table_rates(others),
        )
    return estimated


def _table_rates(others: list[Floats]) -> Floats:
    """Return `TABLE_RATES`. Two rows of zeros make sure that there is a highest and a second highest."""
    ranked = np.sort([np.zeros(len(RATES)), np.zeros(len(RATES)), *others], axis=0)
    return np.concatenate((ranked.sum(axis=0) / max(len(others), 1), ranked[-1], ranked[-2]))


def _estimate_column(
    state: State, column: int, structures: Mapping[int, Structure], scorer: scoring.Scorer
) -> Structure:
    attribute = Attribute(state, column, structures)
    rows = state.sample(column, PROBES)
    suspects, domain = suspects_among(attribute, rows, np.zeros(len(rows), bool))
    error_chances = np.zeros(len(rows))
    rates = np.zeros(len(RATES))
    mistyped_codes = False
    if domain:
        matrix = features.build_features(attribute, domain)
        verdicts = scoring.verdicts_of(domain, matrix, scoring.log_odds(attribute, domain, matrix, scorer))
        changes = classify(attribute, verdicts)
        mistyped_codes = bool((changes.codes & policy.overruled(verdicts, changes)).any())
        kinds = np.select([changes.fills, changes.near], [BLANKED, MISTYPED], REPLACED)
        chances = verdicts.error_chance[suspects.cases]
        error_chances[np.searchsorted(rows, suspects.rows)] = chances
        rates = np.bincount(kinds[suspects.cases], chances, len(RATES)) / len(rows)
    probes = Probes.count(attribute, rows)
    right_chances = 1 - error_chances[np.searchsorted(rows, probes.rows)]
    gain = probes.gain(right_chances, attribute.lexicon.mode)
    return replace(
        attribute.structure, rates=rates.round(9), gain=gain.round(9), mistyped_codes=mistyped_codes
    )
