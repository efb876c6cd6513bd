"""An attribute's plan: its contexts, which of them determine it, and how often it is wrong."""

from dataclasses import dataclass, replace

import numpy as np

from ihc_dagster.engine.arrays import MISSING, Floats, Ints, Mask, spread
from ihc_dagster.engine.detection.constraints import rulebook
from ihc_dagster.engine.domains.contexts import Search
from ihc_dagster.engine.records import Plan, Statistics
from ihc_dagster.engine.spelling.edits import distances, spelled_alike
from ihc_dagster.engine.spelling.lexicon import lexicon
from ihc_dagster.engine.spelling.neighbours import lookalike_share
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.chance import by_chance
from ihc_dagster.engine.statistics.counts import Context, Counts
from ihc_dagster.engine.statistics.roles import holds_quantities
from ihc_dagster.engine.statistics.words import wordy_columns
from ihc_dagster.engine.vocabulary import Vocabulary

PROBES = 2000
RECOUNT_GROWTH, SEARCH_GROWTH, FEW_ROWS = 1.3, 3, 500
AGREEMENT = 0.8
"""The share of cells that must follow their group for a context to determine an attribute."""
BEYOND_CHANCE = 0.6
"""The share of the cells that guessing the commonest value gets wrong, which the context must get right."""
FEWEST_WITNESSES, FEWEST_FAR_NUMBERS = 8, 3
PRIOR_RATE, PRIOR_CELLS = 0.003, 30
"""Until cells say otherwise, each kind of error is taken to be this rare."""
LEAST_RATE = 0.001
"""A clean history does not promise a clean next batch."""
MOST_REPLACED = 0.06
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
    names = [c for c, role in enumerate(statistics.roles) if role in ("identifier", "free text")]
    wordy = wordy_columns(state, names) if rulebook(state).requires(attribute) else ()
    return _count(state, attribute, contexts, np.array([search.variety[c] for c in contexts]), wordy)


def recount(state: State, attribute: int, plan: Plan, statistics: Statistics) -> Plan:
    """The plan on today's rows. This is counting, so drift does not gate it; without it, a steady table
    would be judged for ever by what its first few rows happened to show."""
    if plan.searched < FEW_ROWS and len(state) >= SEARCH_GROWTH * plan.searched:
        return make_plan(state, attribute, statistics)
    return replace(_count(state, attribute, plan.contexts, plan.variety, plan.wordy), searched=plan.searched)


def is_stale(state: State, plan: Plan) -> bool:
    return len(state) >= RECOUNT_GROWTH * plan.rows and len(state) > state.batch_start


def _count(
    state: State, attribute: int, contexts: tuple[Context, ...], loose_variety: Floats, wordy: tuple[int, ...]
) -> Plan:
    given = {rule.context for rule in rulebook(state).dependencies(attribute)}
    ruled = np.array([context in given for context in contexts], bool)
    lookalikes, vocabulary = lookalike_share(state, attribute), state.vocabularies[attribute]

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
    mistyped[cell, context] = spelled_alike(vocabulary, standing.leaders[strays], codes[cell])
    homeless = mistyped & (standing.own == frequencies[codes, None])
    open_ended = not given and _numbers_vary(vocabulary, standing.leaders[homeless], codes[homeless.nonzero()[0]])
    if open_ended:
        mistyped[cell, context] &= ~vocabulary.differ_in_digits(standing.leaders[strays], codes[cell])
    mistyped &= frequencies[codes, None] <= np.maximum(frequencies[standing.leaders] / 4, 2)
    if lookalikes > 0.5:  # Among codes such as these, a near miss that recurs is another real code.
        mistyped &= (frequencies[codes] == 1)[:, None]
    replaced, judged = strays & ~mistyped, clear.sum(axis=0)
    noise = np.minimum(_rate(replaced.sum(axis=0), judged), 3 * MOST_REPLACED)

    # Real variety shows as minority values that repeat more than mistakes would.
    expected = standing.present * noise * (frequencies[codes] / max(frequencies.sum(), 1))[:, None]
    excess = (standing.own > 1) & (standing.own > expected) & (by_chance(standing.own, expected) < 0.01)
    large = witnesses & (standing.present >= 4)
    repeats = (large & (codes[:, None] != standing.leaders) & ~mistyped & excess).sum(axis=0)
    variety = np.where(determines, (repeats + 1) / (0.5 * large.sum(axis=0) + 50), 0)
    variety = np.where(determines, variety, np.maximum(loose_variety, 0.3))

    heard = ruled if given else determines
    rates = _rates(clear[:, heard], mistyped[:, heard], replaced[:, heard], ~filled)
    earlier = state.models.get(attribute)
    known = earlier.plan.dependencies if earlier and earlier.plan else []
    plan = Plan(
        contexts,
        variety,
        noise,
        determines,
        rates,
        float(rates[1] + np.sqrt(rates[1] / (clear.any(axis=1).sum() + PRIOR_CELLS)) / 2),
        0.0,
        lookalikes,
        not determines.any() and holds_quantities(state, attribute),
        open_ended,
        wordy,
        len(state),
        len(state),
        state.batch,
        np.array([context not in known for context in contexts], bool) & determines,
    )
    if determines.any():
        return plan
    # No group shows the typos here, but the spellings do.
    return replace(plan, rates=np.append(lexicon(state, attribute, plan, []).misspelled_share, rates[1:]))


def _numbers_vary(vocabulary: Vocabulary, leaders: Ints, strays: Ints) -> bool:
    """These strays resemble their leaders, and no other group has them. A slip would differ by one digit,
    so many that differ by more are real values, such as the dates of postponed events."""
    numbers = vocabulary.differ_in_digits(leaders, strays)
    kinds = np.unique(np.column_stack((leaders, strays))[numbers], axis=0)
    far = distances(vocabulary, *kinds.T) > 1
    return bool(far.sum() >= max(FEWEST_FAR_NUMBERS, len(far) / 4))


def _rate(count: Ints, cells: Ints) -> Floats:
    return np.asarray((count + PRIOR_RATE * PRIOR_CELLS) / (cells + PRIOR_CELLS))


def _rates(clear: Mask, mistyped: Mask, replaced: Mask, missing: Mask) -> Floats:
    """Count the errors among cells whose groups have a clear value. One agreeing group acquits a cell."""
    judged = clear.any(axis=1)
    strays = judged & ((mistyped | replaced) == clear).all(axis=1)
    typos = strays & mistyped.any(axis=1)
    rates = _rate(np.sum([typos, strays & ~typos, judged & missing.ravel()], axis=1), judged.sum())
    return np.clip(rates, LEAST_RATE, 0.45)


def with_table_rates(state: State, attribute: int, plans: dict[int, Plan]) -> Plan:
    """The attribute's plan with error rates that the rest of the table bears out."""
    plan, counted = plans[attribute], [plans[a] for a in sorted(plans) if plans[a].determines.any()]
    if not plan.determines.any():  # Nothing can be counted here; typos are about as common as elsewhere.
        mistyped = float(np.mean([other.rates[0] for other in counted])) if counted else PRIOR_RATE
        return replace(plan, rates=np.array([max(mistyped, plan.rates[0]), UNDETERMINED_RATE, UNDETERMINED_RATE]))
    if rulebook(state).dependencies(attribute):
        return plan
    # A stray value looks the same whether it is a mistake or a loose dependency. Mistakes come with
    # typos and blanks, or strike alike several columns that each have more than one witness.
    mistyped, replaced, blanked = plan.rates
    redundant = [other for other in counted if sum(len(context) == 1 for context in other.dependencies) > 1]
    alike = sum(plan.strays / 1.4 < other.strays < plan.strays * 1.4 for other in redundant)
    most = 3 * MOST_REPLACED if alike >= 3 else max(MOST_REPLACED, mistyped + min(blanked, mistyped))
    rates = np.array([mistyped, min(replaced, most), blanked])
    return replace(plan, rates=rates, natural=max(plan.strays - most, 0))
