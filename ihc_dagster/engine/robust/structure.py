"""The structure stage: what predicts each column, and what the column and its table are like."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import StageOutputs, Statistics, Structure, StructureChanges
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts import profile
from ihc_dagster.engine.robust.search import Search
from ihc_dagster.engine.robust.survey import PROBES, survey
from ihc_dagster.engine.robust.words import wordy_columns
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import IDENTIFIER_UNIQUENESS, holds_quantities, uniqueness

REFIT_GROWTH = 1.3
"""Fitting is counting, so it follows growth too. Else a steady table would be judged by its first rows."""
SEARCH_GROWTH, FEW_ROWS = 3, 500
"""Contexts that were chosen on few rows are chosen again after this growth, with or without drift."""


def learn(state: State, work: StageOutputs, runner: Runner) -> StructureChanges:
    return estimate(state, work.stats, runner, work.drift.retrain, grown(state, work.stats))


def grown(state: State, statistics: Statistics) -> list[int]:
    """List the columns that the table has outgrown since their last fit."""
    standing = state.modelled(statistics.roles)
    return [a for a, s in standing.items() if len(state) >= max(REFIT_GROWTH * s.rows, state.batch_start + 1)]


def estimate(
    state: State, statistics: Statistics, runner: Runner, drifted: list[int], grown: Iterable[int] = ()
) -> StructureChanges:
    structures = describe(state, statistics, runner, drifted, grown)
    return StructureChanges(
        survey(state, structures, sorted({*drifted, *grown}), runner) if structures else {}
    )


def describe(
    state: State, statistics: Statistics, runner: Runner, drifted: list[int], grown: Iterable[int]
) -> dict[int, Structure]:
    """Measure these columns anew. Return all structures, since each compares the others, or none."""
    jobs = {a: (statistics, a in drifted) for a in sorted({*drifted, *grown})}
    if not jobs:
        return {}
    measured = runner.map(_measured, state, jobs, len(state))
    structures = dict(sorted((state.modelled(statistics.roles) | measured).items()))
    table = profile.table_facts(structures)
    return {a: replace(structure, table_facts=table[a]) for a, structure in structures.items()}


def _measured(state: State, place: int, statistics: Statistics, drifted: bool) -> Structure:
    before = structure = state.structures.get(place)
    if (
        structure is None
        or drifted
        or (structure.searched < FEW_ROWS and len(state) >= SEARCH_GROWTH * structure.searched)
    ):
        structure = _searched(state, place, statistics)
    structure = replace(structure, measurement=not structure.ruled.any() and holds_quantities(state, place))

    attribute = Attribute(state, place, {place: structure})
    probes = profile.Probes.of(attribute, state.sample(place, PROBES))
    column_facts, satellites = profile.column_facts(attribute, probes)
    return replace(
        structure,
        column_facts=column_facts,
        satellites=satellites,
        context_facts=profile.context_facts(attribute, probes, satellites),
        probes=len(probes.rows),
        rows=len(state),
        batch=state.batch,
        known_before=tuple(before.dependencies) if before else (),
    )


def _searched(state: State, place: int, statistics: Statistics) -> Structure:
    """Choose the contexts. Nothing is measured yet."""
    given = [rule.context for rule in rulebook(state).dependencies(place)]
    search = Search(state, place)
    found = search.choose([column for column in statistics.evidence_columns if column != place])
    contexts = tuple(dict.fromkeys(given + found))
    search.measure(list(contexts))
    texts = (c for c, role in enumerate(statistics.roles) if role in ("category", "identifier", "free text"))
    names = [
        column for column in texts if column != place and uniqueness(state, column) > IDENTIFIER_UNIQUENESS
    ]
    return Structure(
        contexts=contexts,
        ruled=np.array([context in given for context in contexts], bool),
        variety=np.array([search.variety[context] for context in contexts]),
        wordy=wordy_columns(state, names) if rulebook(state).requires(place) else (),
        searched=len(state),
        strength=np.zeros(len(contexts)),
    )
