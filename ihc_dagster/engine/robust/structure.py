"""The structure stage: what predicts each column, how strongly, and how often the column is wrong."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Lesson, Statistics, Structure, Structures, Work
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.errors import KINDS
from ihc_dagster.engine.robust.fit import fit
from ihc_dagster.engine.robust.pool import pool, with_known_errors
from ihc_dagster.engine.robust.search import Search
from ihc_dagster.engine.robust.words import wordy_columns
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.roles import holds_quantities

REFIT_GROWTH = 1.3
"""Fitting is counting, so it follows growth too. Else a steady table would be judged by its first rows."""
SEARCH_GROWTH, FEW_ROWS = 3, 500
"""Contexts that were chosen on few rows are chosen again after this growth, with or without drift."""
MOST_LESSONS = 2000


def learn(state: State, work: Work, runner: Runner) -> Structures:
    standing = state.modelled(work.stats.roles)
    grown = [
        a for a, s in standing.items() if len(state) >= max(REFIT_GROWTH * s.rows, state.batch_start + 1)
    ]
    return estimate(state, work.stats, runner, work.drift.retrain, grown, _slips_merged(work))


def estimate(
    state: State,
    statistics: Statistics,
    runner: Runner,
    drifted: list[int],
    grown: Iterable[int] = (),
    slips: Iterable[Lesson] = (),
) -> Structures:
    jobs = {a: (statistics, a in drifted) for a in sorted({*drifted, *grown})}
    fitted = runner.map(_fitted, state, jobs, len(state))
    taught = [*slips, *(lesson for _, lessons in fitted.values() for lesson in lessons)]
    lessons = [each for each in dict.fromkeys(taught) if each not in state.lessons]
    standing = state.modelled(statistics.roles)
    structures = dict(sorted((standing | {a: structure for a, (structure, _) in fitted.items()}).items()))
    if state.settings.known_errors is not None:
        return Structures({a: with_known_errors(structures[a]) for a in fitted})
    return Structures(
        pool(structures, len(state.columns)) if fitted else {}, lessons[: MOST_LESSONS - len(state.lessons)]
    )


def _slips_merged(work: Work) -> Iterator[Lesson]:
    """What the spellings level found added to a value, other columns may suffer too."""
    for entry in (entry for entries in work.spellings.changes.values() for entry in entries):
        if entry.form and entry.kind == "spelling" and entry.value.startswith(entry.form):
            yield entry.form, entry.value


def _fitted(
    state: State, attribute: int, statistics: Statistics, drifted: bool
) -> tuple[Structure, list[Lesson]]:
    before = guess = state.structures.get(attribute)
    if (
        guess is None
        or drifted
        or (guess.searched < FEW_ROWS and len(state) >= SEARCH_GROWTH * guess.searched)
    ):
        guess = _searched(state, attribute, statistics)
    if before:
        guess = replace(guess, rates=before.rates, table_typos=before.table_typos)
    measurement = not guess.ruled.any() and holds_quantities(state, attribute)
    known = tuple(before.dependencies) if before else ()
    guess = replace(guess, measurement=measurement, rows=len(state), batch=state.batch, known_before=known)
    return fit(state, attribute, guess)


def _searched(state: State, attribute: int, statistics: Statistics) -> Structure:
    """The contexts, with nothing fitted yet."""
    given = [rule.context for rule in rulebook(state).dependencies(attribute)]
    found = Search(state, attribute).choose([c for c in statistics.evidence_columns if c != attribute])
    contexts = tuple(dict.fromkeys(given + found))
    names = [c for c, role in enumerate(statistics.roles) if role in ("identifier", "free text")]
    rates, none = np.full(len(KINDS), priors.RATE), np.zeros((len(contexts), len(KINDS)))
    return Structure(
        contexts=contexts,
        ruled=np.array([context in given for context in contexts], bool),
        wordy=wordy_columns(state, names) if rulebook(state).requires(attribute) else (),
        searched=len(state),
        variety=np.ones(len(contexts)),
        exclusive=np.zeros(len(contexts)),
        strays=none,
        counted=rates,
        alone=0 * rates,
        rates=rates,
        errors=none,
        exceptions=none,
        table_typos=priors.RATE,
    )
