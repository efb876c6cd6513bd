"""An attribute's plan: its contexts, which of them determine it, and how often it is wrong."""

from dataclasses import dataclass, replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask, distinct_pairs, spread
from ihc_dagster.engine.coded.vocabulary import Vocabulary
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Plan, Signs, Statistics
from ihc_dagster.engine.robust.errors.chance import by_chance
from ihc_dagster.engine.robust.errors.edits import distances, spelled_alike
from ihc_dagster.engine.robust.errors.lexicon import lexicon
from ihc_dagster.engine.robust.errors.moved import moved
from ihc_dagster.engine.robust.errors.neighbours import lookalike_share
from ihc_dagster.engine.robust.errors.rates import PRIOR_CELLS, counted_rates, smoothed
from ihc_dagster.engine.robust.sources import RARE_AGREEMENT
from ihc_dagster.engine.robust.structure import Search
from ihc_dagster.engine.robust.words import wordy_columns
from ihc_dagster.engine.state import State
from ihc_dagster.engine.statistics.counts import Context, Counts
from ihc_dagster.engine.statistics.roles import holds_quantities

PROBES = 2000
RECOUNT_GROWTH, SEARCH_GROWTH, FEW_ROWS = 1.3, 3, 500
AGREEMENT = 0.8
"""The share of cells that must follow their group for a context to determine an attribute."""
BEYOND_CHANCE = 0.6
"""The share of the cells that guessing the commonest value gets wrong, which the context must get right."""
LOWEST_CEILING = 0.45
"""With a third of both sides replaced, this share of cells still follows an exact dependency."""
FEWEST_WITNESSES, FEWEST_FAR_NUMBERS = 8, 5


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
    return _count(
        state, attribute, contexts, np.array([search.variety[c] for c in contexts]), wordy, LOWEST_CEILING
    )


def recount(state: State, attribute: int, plan: Plan, statistics: Statistics) -> Plan:
    """The plan on today's rows. This is counting, so drift does not gate it; without it, a steady table
    would be judged for ever by what its first few rows happened to show."""
    if plan.searched < FEW_ROWS and len(state) >= SEARCH_GROWTH * plan.searched:
        return make_plan(state, attribute, statistics)
    return replace(
        _count(state, attribute, plan.contexts, plan.loose_variety, plan.wordy, LOWEST_CEILING),
        searched=plan.searched,
    )


def under_ceiling(state: State, attribute: int, plan: Plan, ceiling: float) -> Plan:
    """A plan that was counted as if the table were very dirty, for the dirt that the table bears out."""
    if plan.signs.least_agreement >= ceiling:
        return plan
    counted = _count(state, attribute, plan.contexts, plan.loose_variety, plan.wordy, ceiling)
    signs = plan.signs if counted.determines.any() else replace(plan.signs, mistyped=counted.signs.mistyped)
    return replace(counted, searched=plan.searched, signs=signs)


def is_stale(state: State, plan: Plan) -> bool:
    return len(state) >= RECOUNT_GROWTH * plan.rows and len(state) > state.batch_start


def _count(
    state: State,
    attribute: int,
    contexts: tuple[Context, ...],
    loose_variety: Floats,
    wordy: tuple[int, ...],
    ceiling: float,
) -> Plan:
    given = {rule.context for rule in rulebook(state).dependencies(attribute)}
    ruled = np.array([context in given for context in contexts], bool)
    lookalikes, vocabulary = lookalike_share(state, attribute), state.vocabularies[attribute]

    values = state.evidence.cells[spread(state.first_row, len(state), PROBES)]
    values = values[values[:, attribute] >= MISSING]
    codes, frequencies = values[:, attribute], state.frequencies(attribute)
    standing = Standing.of(state.counts(attribute, contexts), values)
    filled = (codes != MISSING)[:, None]
    away = moved(state, attribute)[codes]
    witnesses = filled & (standing.present >= 2) & ~away[:, None]
    # A tie counts against the context: without the cell itself, another value would lead.
    follows = witnesses & (codes[:, None] == standing.leaders) & (standing.own > 1)
    cell, context = np.nonzero(witnesses & ~follows & (standing.led > standing.own))
    follows[cell, context] = _are_typos(
        state, attribute, standing.leaders[cell, context], codes[cell], lookalikes
    )
    agreement = follows.sum(axis=0) / np.maximum(witnesses.sum(axis=0), 1)
    commonest = frequencies[1:].argmax() + 1
    common = (codes == commonest) | (
        filled.ravel() & _are_typos(state, attribute, np.full(len(codes), commonest), codes, lookalikes)
    )
    chance = (witnesses & common[:, None]).sum(axis=0) / np.maximum(witnesses.sum(axis=0), 1)
    # The highest ceiling under which each context passes.
    passes = np.minimum(
        agreement / AGREEMENT, (agreement - chance) / np.maximum(BEYOND_CHANCE * (1 - chance), 1e-9)
    )
    determines = passes >= ceiling
    determines = ruled | (determines & (witnesses.sum(axis=0) >= FEWEST_WITNESSES))

    clear = determines & (standing.led >= 2) & (2 * standing.led > ceiling * (standing.present - filled))
    clear |= ruled & (standing.led >= 2)
    strays = clear & filled & (codes[:, None] != standing.leaders)
    cell, context = np.nonzero(strays)
    mistyped = np.zeros_like(strays)
    mistyped[cell, context] = spelled_alike(vocabulary, standing.leaders[strays], codes[cell])
    homeless = mistyped & (standing.own == frequencies[codes, None])
    open_ended = not given and _numbers_vary(
        vocabulary, standing.leaders[homeless], codes[homeless.nonzero()[0]]
    )
    if open_ended:
        mistyped[cell, context] &= ~vocabulary.differ_in_digits(standing.leaders[strays], codes[cell])
    mistyped[cell, context] &= _are_typos(state, attribute, standing.leaders[strays], codes[cell], lookalikes)
    replaced, judged = strays & ~mistyped, clear.sum(axis=0)
    noise = smoothed(replaced.sum(axis=0), judged)

    # Real variety shows as minority values that repeat more than mistakes would.
    expected = standing.present * noise * (frequencies[codes] / max(frequencies.sum(), 1))[:, None]
    excess = (standing.own > 1) & (standing.own > expected) & (by_chance(standing.own, expected) < 0.01)
    large = witnesses & (standing.present >= 4)
    repeats = (large & (codes[:, None] != standing.leaders) & ~mistyped & excess).sum(axis=0)
    variety = np.where(determines, (repeats + 1) / (0.5 * large.sum(axis=0) + 50), 0)
    variety = np.where(determines, variety, np.maximum(loose_variety, 0.3))

    heard = ruled if given else determines
    rates = counted_rates(clear[:, heard], mistyped[:, heard], replaced[:, heard], ~filled)
    patterns = vocabulary.patterns
    alien = (frequencies[codes] == 1) & ~np.isin(patterns[codes], patterns[standing.leaders[clear]])
    alien |= away
    earlier = state.models.get(attribute)
    known = earlier.plan.dependencies if earlier and earlier.plan else []
    cells = clear.any(axis=1).sum()
    high = float(rates[1] + np.sqrt(rates[1] / (cells + PRIOR_CELLS)) / 2)
    junk = float((alien & replaced.any(axis=1)).sum() / max(cells, 1))
    # Among few values, loose agreement is common. Among many it is no accident, and one witness is as
    # good as two.
    many = bool(
        np.square(frequencies[1:] / frequencies[1:].sum()).sum() < RARE_AGREEMENT and cells >= FEW_ROWS
    )
    telling = [
        len(c) == 1
        for c, sure in zip(contexts, determines & ((passes >= 1) | many | ruled), strict=True)
        if sure
    ]
    singles = sum(telling) + (many and any(telling))
    plan = Plan(
        loose_variety=loose_variety,
        contexts=contexts,
        variety=variety,
        noise=noise,
        determines=determines,
        rates=rates,
        strays=high,
        signs=Signs(
            rates[0], rates[2], high, junk, singles, float(passes[determines & ~ruled].min(initial=np.inf))
        ),
        natural=0.0,
        table_typos=0.0,
        lookalikes=lookalikes,
        measurement=not given and holds_quantities(state, attribute),
        open_ended=open_ended,
        lost_blanks=False,
        wordy=wordy,
        searched=len(state),
        rows=len(state),
        batch=state.batch,
        fresh=np.array([context not in known for context in contexts], bool) & determines,
    )
    if determines.any():
        return plan
    # No group shows the typos here, but the spellings do.
    rate = lexicon(state, attribute, plan, []).misspelled_share
    return replace(plan, rates=np.append(rate, rates[1:]), signs=replace(plan.signs, mistyped=rate))


def _are_typos(state: State, attribute: int, true: Ints, seen: Ints, lookalikes: float) -> Mask:
    """Where a value is spelled nearly like another, and much rarer."""
    frequencies = state.frequencies(attribute)
    # Among codes that all look alike, a near miss that recurs is another real code.
    rare = frequencies[seen] <= (1 if lookalikes > 0.5 else np.maximum(frequencies[true] / 4, 2))
    true, seen, places = distinct_pairs(true[rare], seen[rare])
    rare[rare] = spelled_alike(state.vocabularies[attribute], true, seen)[places]
    return np.asarray(rare)


def _numbers_vary(vocabulary: Vocabulary, leaders: Ints, strays: Ints) -> bool:
    """Whether strays that no other group has are real values, such as the dates of postponed events.

    A slip would differ from its leader by one digit, and a replaced value by as many as from any other.
    """
    numbers = vocabulary.differ_in_digits(leaders, strays)
    leaders, strays, _ = distinct_pairs(leaders[numbers], strays[numbers])
    apart = distances(vocabulary, leaders, strays)
    from_others = distances(vocabulary, np.roll(leaders, len(leaders) // 2), strays)
    far = apart > 1
    mostly_far = far.sum() >= max(FEWEST_FAR_NUMBERS, 2 * len(far) / 3)
    return bool(mostly_far and apart[far].sum() < 0.75 * from_others[far].sum())
