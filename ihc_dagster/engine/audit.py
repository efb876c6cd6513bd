"""Checks of a whole table: which rows break its rules, and which rules its data suggests."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints
from ihc_dagster.engine.detection.breaches import count_violating, culprits
from ihc_dagster.engine.detection.expected import ExpectationConstraint, judge_table
from ihc_dagster.engine.detection.references import TypeConstraint
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.robust.facts.spelling import differences
from ihc_dagster.engine.robust.lexicon import lexicon
from ihc_dagster.engine.robust.structure import estimate
from ihc_dagster.engine.runner import Threads
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.collect import useful_pairs
from ihc_dagster.engine.statistics.counts import Context

LEAST_STRENGTH = 0.95
"""A weaker dependency is useful evidence, but no rule."""


def still_broken(state: State) -> Iterator[tuple[Ints, str]]:
    """Yield the cleaned rows that break each rule or fail each expectation, with the reason.

    A rule that most rows break, or an expectation whose `mostly` is met, says nothing against a row.
    """
    for rule in rulebook(state).constraints:
        if rule.in_force() or isinstance(rule, TypeConstraint):
            verb = "fails" if isinstance(rule, ExpectationConstraint) else "breaks the rule"
            yield culprits(state, rule, state.repaired), f"{verb} `{rule.text}`"
    for expectation in state.column_settings.expectations:
        if expectation.names_cells and not expectation.by_row:
            met, rows = judge_table(state, expectation, 0)
            if not met and 2 * len(rows) <= len(state):
                yield rows, f"fails `{expectation.text}`"


def violations_by_rule(state: State) -> list[tuple[str, int, int]]:
    """List each rule with the number of rows that break it, as they came in and as they are now."""
    return [
        (rule.text, count_violating(state, rule, state.raw), count_violating(state, rule, state.repaired))
        for rule in rulebook(state).constraints
        if not isinstance(rule, ExpectationConstraint)
    ]


@dataclass(frozen=True)
class Dependency:
    """A dependency `left -> right` that the data nearly keeps."""

    left: Context
    right: int
    rows: int
    """The rows whose left side occurs more than once."""
    agreeing: int
    exception: tuple[int, str, str] | None
    """The row that is likeliest to be a real exception, with its value and its group's."""


def _exception(state: State, attribute: int, leaders: Ints) -> tuple[int, str, str] | None:
    """Return the rarest stray value that is no misspelling of its group's. Swaps bring common ones."""
    codes = state.counted.cells[:, attribute]
    vocabulary = state.vocabularies[attribute]
    rows = np.flatnonzero((codes != leaders) & (codes > MISSING) & (leaders > MISSING))
    if not len(rows):
        return None
    misspelled = differences(vocabulary, lexicon(state, attribute), codes[rows], leaders[rows]).near
    row = int(rows[np.lexsort((state.frequencies(attribute)[codes[rows]], misspelled))[0]])
    return row, vocabulary.texts[codes[row]], vocabulary.texts[leaders[row]]


def dependencies(state: State) -> list[Dependency]:
    """Return the table's strict dependencies, for which no part of the left side suffices."""
    statistics = useful_pairs(state, Threads())
    categories = [column for column, role in enumerate(statistics.roles) if role == "category"]
    strict: list[Dependency] = []
    for column, structure in estimate(state, statistics, Threads(), categories).fitted.items():
        strict += _strict_dependencies(state, column, structure)
    return sorted(strict, key=lambda dependency: (dependency.left, dependency.right))


def _strict_dependencies(state: State, column: int, structure: Structure) -> Iterator[Dependency]:
    codes = state.counted.cells[:, column, None]
    counts = state.counts(column, structure.contexts)
    groups = counts.groups(state.counted.cells)
    leaders, _ = counts.leaders(groups)
    comparable = (counts.present(groups) >= 2) & (codes != MISSING)
    rows = comparable.sum(axis=0)
    agreeing = (comparable & (leaders == codes)).sum(axis=0)
    strict = np.flatnonzero(structure.strength > LEAST_STRENGTH).tolist()
    for number in strict:
        context = structure.contexts[number]
        if not any(set(structure.contexts[other]) < set(context) for other in strict):
            exception = _exception(state, column, leaders[:, number])
            yield Dependency(context, column, int(rows[number]), int(agreeing[number]), exception)
