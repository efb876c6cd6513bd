"""Rules held against a whole table: how they fare, and which ones it suggests."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints
from ihc_dagster.engine.detection.breaches import count_violating, culprits
from ihc_dagster.engine.detection.expected import Expected, judge_table
from ihc_dagster.engine.detection.references import Conforming
from ihc_dagster.engine.detection.rulebook import rulebook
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
    """The cleaned rows that break a rule or fail an expectation, for each with the reason.

    One that most rows break, or whose `mostly` is met, says nothing against a row.
    """
    for rule in rulebook(state).constraints:
        if rule.in_force() or isinstance(rule, Conforming):
            verb = "fails" if isinstance(rule, Expected) else "breaks the rule"
            yield culprits(state, rule, state.repaired), f"{verb} `{rule.text}`"
    for expectation in state.column_settings.expectations:
        if expectation.names_cells and not expectation.by_row:
            met, rows = judge_table(state, expectation, 0)
            if not met and 2 * len(rows) <= len(state):
                yield rows, f"fails `{expectation.text}`"


def violations_by_rule(state: State) -> list[tuple[str, int, int]]:
    """Each rule with the number of rows that break it, as they came in and as they are now."""
    return [
        (rule.text, count_violating(state, rule, state.raw), count_violating(state, rule, state.repaired))
        for rule in rulebook(state).constraints
        if not isinstance(rule, Expected)
    ]


@dataclass(frozen=True)
class Dependency:
    left: Context
    right: int
    rows: int
    """Those whose left side occurs more than once."""
    agreeing: int
    exception: tuple[int, str, str] | None
    """The row that is likeliest to be a real exception, with its value and its group's."""


def _exception(state: State, attribute: int, leaders: Ints) -> tuple[int, str, str] | None:
    """The rarest stray value that is no misspelling of its group's: a swap would bring a common one."""
    codes, vocabulary = state.counted.cells[:, attribute], state.vocabularies[attribute]
    rows = np.flatnonzero((codes != leaders) & (codes > MISSING) & (leaders > MISSING))
    if not len(rows):
        return None
    misspelled = differences(vocabulary, lexicon(state, attribute), codes[rows], leaders[rows]).near
    row = int(rows[np.lexsort((state.frequencies(attribute)[codes[rows]], misspelled))[0]])
    return row, vocabulary.texts[codes[row]], vocabulary.texts[leaders[row]]


def dependencies(state: State) -> list[Dependency]:
    """The dependencies that the robust model finds in the table, where no part of the left side suffices."""
    statistics, found = useful_pairs(state, Threads()), []
    categories = [attribute for attribute, role in enumerate(statistics.roles) if role == "category"]
    for attribute, fitted in estimate(state, statistics, Threads(), categories).fitted.items():
        codes, counts = state.counted.cells[:, attribute, None], state.counts(attribute, fitted.contexts)
        groups = counts.groups(state.counted.cells)
        leaders, judged = counts.leaders(groups)[0], (counts.present(groups) >= 2) & (codes != MISSING)
        rows, agreeing = judged.sum(axis=0), (judged & (leaders == codes)).sum(axis=0)
        strict = np.flatnonzero(fitted.strength > LEAST_STRENGTH).tolist()
        found += [
            Dependency(
                fitted.contexts[place],
                attribute,
                int(rows[place]),
                int(agreeing[place]),
                _exception(state, attribute, leaders[:, place]),
            )
            for place in strict
            if not any(set(fitted.contexts[other]) < set(fitted.contexts[place]) for other in strict)
        ]
    return sorted(found, key=lambda dependency: (dependency.left, dependency.right))
