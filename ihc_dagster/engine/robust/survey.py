"""How often each column is wrong, and how far its contexts fix it, by a first look at a sample."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats
from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.robust import features, policy, scoring
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.changes import classify
from ihc_dagster.engine.robust.domains import suspects_among
from ihc_dagster.engine.robust.facts.gather import RATES
from ihc_dagster.engine.robust.facts.profile import Probes
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State

PROBES = 2000
MISTYPED, REPLACED, BLANKED = range(len(RATES))


def survey(
    state: State,
    structures: Mapping[int, Structure],
    places: list[int],
    runner: Runner,
    weigh: scoring.Weigher = scoring.by_shipped_judge,
) -> dict[int, Structure]:
    """Look at these columns, and then give every structure the rates of the others."""
    surveyed = {
        **structures,
        **runner.map(_surveyed, state, dict.fromkeys(places, (structures, weigh)), len(state)),
    }
    replaced = np.zeros(len(state.columns))
    replaced[list(surveyed)] = [structure.rates[REPLACED] for structure in surveyed.values()]
    for place, structure in surveyed.items():
        # A right cell looks like a stray where its context is wrong, or where wrong cells outvote it.
        intact = np.array([np.prod(1 - replaced[list(context)]) for context in structure.contexts])
        intact *= 1 - structure.rates[MISTYPED] - structure.rates[REPLACED]
        others = [each.rates for other, each in surveyed.items() if other != place and not each.measurement]
        surveyed[place] = replace(
            structure,
            strength=(structure.gain / intact.clip(0.5)).clip(0, 1),
            table_rates=_table_rates(others),
        )
    return surveyed


def _table_rates(others: list[Floats]) -> Floats:
    ranked = np.sort([np.zeros(len(RATES)), np.zeros(len(RATES)), *others], axis=0)
    return np.concatenate((ranked.sum(axis=0) / max(len(others), 1), ranked[-1], ranked[-2]))


def _surveyed(
    state: State, place: int, structures: Mapping[int, Structure], weigh: scoring.Weigher
) -> Structure:
    attribute, rows = Attribute(state, place, structures), state.sample(place, PROBES)
    suspects, domain = suspects_among(attribute, rows, np.zeros(len(rows), bool))
    wrong, rates, mistyped_codes = np.zeros(len(rows)), np.zeros(len(RATES)), False
    if domain:
        design = features.design(attribute, domain)
        verdicts = scoring.verdicts_of(domain, design, scoring.log_odds(attribute, domain, design, weigh))
        changes = classify(attribute, verdicts)
        mistyped_codes = bool((changes.codes & policy.overruled(verdicts, changes)).any())
        kinds = np.select([changes.fills, changes.near], [BLANKED, MISTYPED], REPLACED)
        wrong[np.searchsorted(rows, suspects.rows)] = verdicts.wrong[suspects.cases]
        rates = np.bincount(kinds[suspects.cases], verdicts.wrong[suspects.cases], len(RATES)) / len(rows)
    probes = Probes.of(attribute, rows)
    right = 1 - wrong[np.searchsorted(rows, probes.rows)]
    gain = probes.gain(right, int(attribute.lexicon.commonest[:1].sum()))
    return replace(
        attribute.structure, rates=rates.round(9), gain=gain.round(9), mistyped_codes=mistyped_codes
    )
