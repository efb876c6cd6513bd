"""The structure stage: what predicts each column, and what the column and its table are like."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import StageOutputs, Statistics, Structure, StructureChanges
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.context_search import ContextSearch
from ihc_dagster.engine.robust.error_rates import PROBES, estimate_error_rates
from ihc_dagster.engine.robust.facts import profile
from ihc_dagster.engine.robust.words import wordy_columns
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import IDENTIFIER_UNIQUENESS, holds_quantities, uniqueness

REFIT_GROWTH = 1.3
"""Fitting is counting, so it follows growth too. Else a steady table would be judged by its first rows."""
FEW_ROWS = 500
SEARCH_GROWTH = 3
"""Contexts that were chosen on few rows are chosen again after this growth, with or without drift."""


def learn(state: State, outputs: StageOutputs, runner: Runner) -> StructureChanges:
    """Fit the structures of the columns that have drifted, or that the table has outgrown."""
    return estimate(state, outputs.stats, runner, outputs.drift.retrain, grown(state, outputs.stats))


def grown(state: State, statistics: Statistics) -> list[int]:
    """List the columns that the table has outgrown since their last fit."""
    return [
        column
        for column, structure in state.modelled(statistics.roles).items()
        if len(state) >= max(REFIT_GROWTH * structure.rows, state.batch_start + 1)
    ]


def estimate(
    state: State, statistics: Statistics, runner: Runner, drifted: list[int], grown: Iterable[int] = ()
) -> StructureChanges:
    """Measure these columns anew and estimate their error rates. The `drifted` ones get new contexts too."""
    structures = describe(state, statistics, runner, drifted, grown)
    if not structures:
        return StructureChanges()
    return StructureChanges(estimate_error_rates(state, structures, sorted({*drifted, *grown}), runner))


def describe(
    state: State, statistics: Statistics, runner: Runner, drifted: list[int], grown: Iterable[int]
) -> dict[int, Structure]:
    """Measure these columns anew, as far as that needs no judge.

    Returns the structures of all columns, since each has facts about the others, or none if nothing is due.
    """
    jobs = {column: (statistics, column in drifted) for column in sorted({*drifted, *grown})}
    if not jobs:
        return {}
    measured = runner.map(_measure, state, jobs, len(state))
    structures = dict(sorted((state.modelled(statistics.roles) | measured).items()))
    table = profile.table_facts(structures)
    return {column: replace(structure, table_facts=table[column]) for column, structure in structures.items()}


def _measure(state: State, column: int, statistics: Statistics, drifted: bool) -> Structure:
    before = structure = state.structures.get(column)
    if (
        structure is None
        or drifted
        or (structure.searched < FEW_ROWS and len(state) >= SEARCH_GROWTH * structure.searched)
    ):
        structure = _choose_contexts(state, column, statistics)
    structure = replace(structure, measurement=not structure.ruled.any() and holds_quantities(state, column))

    attribute = Attribute(state, column, {column: structure})
    probes = profile.Probes.count(attribute, state.sample(column, PROBES))
    column_facts, suspected_typos = profile.column_facts(attribute, probes)
    return replace(
        structure,
        column_facts=column_facts,
        suspected_typos=suspected_typos,
        context_facts=profile.context_facts(attribute, probes, suspected_typos),
        probes=len(probes.rows),
        rows=len(state),
        batch=state.batch,
        earlier_dependencies=tuple(before.dependencies) if before else (),
    )


def _choose_contexts(state: State, column: int, statistics: Statistics) -> Structure:
    """Return a structure with the column's contexts, in which nothing is measured yet."""
    from_rules = [rule.context for rule in rulebook(state).dependencies(column)]
    search = ContextSearch(state, column)
    from_search = search.choose([other for other in statistics.evidence_columns if other != column])
    contexts = tuple(dict.fromkeys(from_rules + from_search))
    search.measure(list(contexts))
    name_columns = [
        other
        for other, role in enumerate(statistics.roles)
        if other != column
        and role in ("category", "identifier", "free text")
        and uniqueness(state, other) > IDENTIFIER_UNIQUENESS
    ]
    return Structure(
        contexts=contexts,
        ruled=np.array([context in from_rules for context in contexts], bool),
        smoothing=np.array([search.smoothing[context] for context in contexts]),
        wordy=wordy_columns(state, name_columns) if rulebook(state).requires(column) else (),
        searched=len(state),
        strength=np.zeros(len(contexts)),
    )
