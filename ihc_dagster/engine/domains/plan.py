"""An attribute's plan: its contexts, which of them determine it, and how often it is wrong."""

from dataclasses import dataclass, replace

import numpy as np

from ihc_dagster.engine.arrays import MISSING, Floats, Ints, Mask, spread
from ihc_dagster.engine.detection.constraints import rulebook
from ihc_dagster.engine.domains.contexts import Search
from ihc_dagster.engine.records import Plan, Statistics
from ihc_dagster.engine.spelling.edits import spelled_alike
from ihc_dagster.engine.spelling.neighbours import lookalike_share
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.chance import poisson
from ihc_dagster.engine.statistics.counts import Counts
from ihc_dagster.engine.statistics.roles import MEASUREMENT_VALUES, numeric_share
from ihc_dagster.engine.statistics.words import wordy_columns

PROBES = 2000
AGREEMENT = 0.8
"""The share of cells that must follow their group for a context to determine an attribute."""
BEYOND_CHANCE = 0.6
"""The share of the cells that guessing the commonest value gets wrong, which the context must get right."""
FEWEST_WITNESSES = 8
PRIOR_RATE, PRIOR_CELLS = 0.003, 30
"""Until cells say otherwise, each kind of error is taken to be this rare."""
MOST_REPLACED = 0.05
"""Without a rule or other signs of dirt, more disagreement than this is taken for real variety."""
UNDETERMINED_RATE = 3e-4
"""The rate of replaced and blanked cells in a column that nothing determines, where it cannot be counted."""


@dataclass(frozen=True)
class Standing:
    """How cells stand in their groups. Counts include the cell; all are [cells, contexts]."""

    groups: Ints
    own: Ints
    present: Ints
    leaders: Ints
    led: Floats

    @classmethod
    def of(cls, counts: Counts, values: Ints) -> "Standing":
        groups = counts.groups(values)
        own = counts.of(groups, values[:, counts.target])
        return cls(groups, own, counts.present(groups), *counts.leaders(groups))


def make_plan(state: State, attribute: int, statistics: Statistics) -> Plan:
    search = Search(state, attribute)
    given = list(dict.fromkeys(rule.context for rule in rulebook(state).dependencies(attribute)))
    found = search.choose([column for column in statistics.evidence_columns if column != attribute])
    search.measure(given)
    contexts = tuple(dict.fromkeys(given + found))
    ruled = np.arange(len(contexts)) < len(given)

    values = state.evidence.cells[spread(state.first_row, len(state), PROBES)]
    values = values[values[:, attribute] >= MISSING]
    codes, frequencies = values[:, attribute], state.frequencies(attribute)
    standing = Standing.of(state.counts(attribute, contexts), values)
    filled = (codes != MISSING)[:, None]
    witnesses = filled & (standing.present >= 2)
    # A tie counts against the context: without the cell itself, another value would lead.
    follows = witnesses & (codes[:, None] == standing.leaders) & (standing.own > 1)
    agreement = follows.sum(axis=0) / np.maximum(witnesses.sum(axis=0), 1)
    commonest = (codes == frequencies[1:].argmax() + 1)[:, None]
    chance = (witnesses & commonest).sum(axis=0) / np.maximum(witnesses.sum(axis=0), 1)
    determines = (agreement >= AGREEMENT) & (agreement - chance > BEYOND_CHANCE * (1 - chance))
    determines = ruled | (determines & (witnesses.sum(axis=0) >= FEWEST_WITNESSES))

    clear = determines & (standing.led >= 2) & (2 * standing.led > standing.present - filled)
    clear |= ruled & (standing.led >= 2)
    strays = clear & filled & (codes[:, None] != standing.leaders)
    cell, context = np.nonzero(strays)
    mistyped = np.zeros_like(strays)
    mistyped[cell, context] = spelled_alike(
        state.vocabularies[attribute], standing.leaders[strays], codes[cell]
    )
    replaced, judged = strays & ~mistyped, clear.sum(axis=0)
    noise = np.minimum(_rate(replaced.sum(axis=0), judged), 3 * MOST_REPLACED)

    # Real variety shows as minority values that repeat more than mistakes would.
    expected = standing.present * noise * (frequencies[codes] / max(frequencies.sum(), 1))[:, None]
    excess = (standing.own > 1) & (standing.own > expected) & (poisson(standing.own, expected) < 0.01)
    large = witnesses & (standing.present >= 4)
    repeats = (large & (codes[:, None] != standing.leaders) & ~mistyped & excess).sum(axis=0)
    variety = np.where(determines, (repeats + 1) / (0.5 * large.sum(axis=0) + 50), 0)
    variety = np.where(
        determines, variety, np.maximum([search.variety[context] for context in contexts], 0.3)
    )

    heard = ruled if given else determines
    rates = _rates(clear[:, heard], mistyped[:, heard], replaced[:, heard], ~filled, ruled=bool(given))
    numbers = len(frequencies) > MEASUREMENT_VALUES and numeric_share(state, attribute) > 0.9
    measurement = numbers and not determines.any()
    names = [c for c, role in enumerate(statistics.roles) if role in ("identifier", "free text")]
    wordy = wordy_columns(state, names) if rulebook(state).requires(attribute) else ()
    return Plan(
        contexts, variety, noise, determines, rates, lookalike_share(state, attribute), measurement, wordy
    )


def _rate(count: Ints, cells: Ints) -> Floats:
    return np.asarray((count + PRIOR_RATE * PRIOR_CELLS) / (cells + PRIOR_CELLS))


def _rates(clear: Mask, mistyped: Mask, replaced: Mask, missing: Mask, *, ruled: bool) -> Floats:
    """Count the errors among cells whose groups have a clear value. One agreeing group acquits a cell."""
    judged = clear.any(axis=1)
    strays = judged & ((mistyped | replaced) == clear).all(axis=1)
    typos = strays & mistyped.any(axis=1)
    rates = _rate(np.sum([typos, strays & ~typos, judged & missing.ravel()], axis=1), judged.sum())
    if not ruled:
        rates[1] = min(rates[1], MOST_REPLACED + min(2 * rates[0], 0.1))
    return np.minimum(rates, 0.45)


def with_borrowed_rates(plan: Plan, others: list[Plan]) -> Plan:
    """A column that nothing determines is taken to be mistyped as often as those where it can be counted."""
    if plan.determines.any():
        return plan
    counted = [other.rates[0] for other in others if other.determines.any()]
    mistyped = float(np.mean(counted)) if counted else PRIOR_RATE
    return replace(plan, rates=np.array([mistyped, UNDETERMINED_RATE, UNDETERMINED_RATE]))
