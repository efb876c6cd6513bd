"""Fitting one column's dependencies and error rates together, by EM and without labels.

A cell that differs from its group is a second real value or a mistake. Mistakes scatter as their kinds
predict; real values repeat within their group.
"""

from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.records import Lesson, Structure
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.domains import listing
from ihc_dagster.engine.robust.errors import BLANKED, COPIED, KINDS, MISTYPED, REPLACED, Channel
from ihc_dagster.engine.robust.evidence import Evidence, blamed_with, trust
from ihc_dagster.engine.robust.standing import Standing
from ihc_dagster.engine.robust.typos.lexicon import SURE, Lexicon
from ihc_dagster.engine.state import DECIDED, KNOWN_ERROR, State

PROBES, TURNS = 2000, 10
FIRST_VARIETY, FIRST_STRAYS, FIRST_REPLACED = 0.02, 0.05, 0.7
"""EM starts from much dirt. From little, it would take a very dirty column's mistakes for variety."""
FAINT, CLEAR = 0.01, 1 / 30
"""The trust from which a context is heard at all, and from which it judges a cell in full."""


def fit(state: State, attribute: int, guess: Structure) -> tuple[Structure, list[Lesson]]:
    """What the column's own cells show, and the misspellings that they make sure of."""
    rows = state.sample(attribute, PROBES)
    rows = rows[~state.marked(rows, attribute, DECIDED | KNOWN_ERROR)]
    if not len(rows):
        return guess, []
    lexicon, evidence = Channel(state, attribute, guess).lexicon, _probe(state, attribute, guess, rows)
    standing, filled = Standing(evidence, guess.rates.sum()), lexicon.counts[MISSING + 1 :]
    # A cell can show an error only beside other rows, and a swap only by another value.
    grouped, visible, alone = evidence.groups >= 0, np.ones(len(KINDS)), np.zeros(len(KINDS))
    seen = grouped & (evidence.totals > 0)
    visible[REPLACED] = max(1 - np.square(filled / max(filled.sum(), 1)).sum(), 0.01)
    alone[[MISTYPED, BLANKED]] = lexicon.misspelled_share, lexicon.counts[MISSING] / lexicon.counts.sum()
    only_here = (standing.outside < 0.5) | (evidence.rows[evidence.domain.starts, None] == 0)

    variety, exclusive = np.full((2, len(guess.contexts)), [[FIRST_VARIETY], [0.5]])
    strays = np.full(standing.exposure.shape[1:], FIRST_STRAYS)
    strays[:, [REPLACED, BLANKED]] = FIRST_REPLACED, max(alone[BLANKED], priors.RATE)
    for _ in range(TURNS):
        base, mistakes = standing.base(exclusive), standing.exposure * strays
        weight = standing.vote(variety, base, mistakes) + mistakes.sum(axis=2) + 1e-300
        wrong = mistakes / weight[:, :, None]
        strays = _rate(np.einsum("cg,cgk->gk", seen, wrong), seen.sum(axis=0)[:, None] * visible).clip(max=1)
        real = (1 - wrong.sum(axis=2)) * grouped
        variety, values = _variety(standing, variety, base, real), real / standing.count
        exclusive = ((values * only_here).sum(axis=0) + 1) / (values.sum(axis=0) + 2)

    # The column's own strays are the cells that go against all their contexts.
    heard = seen * trust(variety, strays, guess.ruled)
    errors = np.einsum("cg,cgk->ck", heard / standing.size, mistakes)
    errors /= (heard / standing.size * weight).sum(axis=1, keepdims=True) + 1e-300
    judged = (np.minimum(heard / CLEAR, 1) / (1 + variety) ** 2).max(axis=1, initial=0)
    rivals = blamed_with(guess, (heard > FAINT) & (wrong.sum(axis=2) > 0.5), len(state.columns)).sum(axis=1)
    found = replace(
        guess,
        variety=variety,
        exclusive=exclusive.clip(max=priors.MOST_EXCLUSIVE),
        strays=strays,
        counted=_rate(judged @ errors, judged.sum() * visible),
        alone=alone,
        probes=len(rows),
        judged=float(judged.mean()),
        blame=_blame(judged * errors[:, REPLACED], rivals, heard, seen, grouped),
        constant=bool(filled.max() >= (1 - alone[MISTYPED] - priors.LEAST_RATE) * filled.sum() - 1),
    )
    found = replace(found, looseness=_looseness(found, visible[REPLACED]))
    return found, _lessons(lexicon, evidence, errors[:, COPIED].sum(axis=1) > SURE) or lexicon.lessons()


def _probe(state: State, attribute: int, guess: Structure, rows: Ints) -> Evidence:
    """The evidence on these cells, against the two leading values of each of their groups."""
    counts, values = state.counts(attribute, guess.contexts), state.evidence.cells[rows]
    codes = len(state.vocabularies[attribute])
    leaders = [counts.likeliest(groups[:, None], 2, codes) for groups in counts.groups(values).T]
    return Evidence.of(state, attribute, guess, listing(state, attribute, rows, values, leaders))


def _blame(swapped: Floats, rivals: Ints, heard: Floats, seen: Mask, grouped: Mask) -> float:
    """A stray shares the blame with the columns of its only witness, unless wrong ones make new groups."""
    dense = np.square(seen.sum(axis=0) / np.maximum(grouped.sum(axis=0), 1))
    shares = 1 / (1 + rivals * (heard @ dense) / (heard.sum(axis=1) + 1e-300))
    return float((swapped @ shares + 1) / (swapped.sum() + 1))


def _looseness(found: Structure, differing: float) -> float:
    """By the chance that two cells differ, and by the narrowest of the strong contexts."""
    strength = (1 - found.strays.sum(axis=1)) / (1 + found.variety)
    widths = [len(c) for c, own in zip(found.contexts, strength, strict=True) if 2 * own > strength.max()]
    return float(differing**-priors.FEW_VALUES * priors.COMBINED ** (min(widths, default=1) - 1))


def _lessons(lexicon: Lexicon, evidence: Evidence, slipped: Mask) -> list[Lesson]:
    """The cells that have surely slipped, each after its likeliest source if that is much more frequent."""
    domain, texts = evidence.domain, lexicon.vocabulary.texts
    true, own = domain.candidates, domain.candidates[domain.starts][domain.owner]
    sources = evidence.channel[:, COPIED].sum(axis=1) * evidence.support.sum(axis=1) * (true > MISSING)
    sure = (sources == np.maximum.reduceat(sources, domain.starts)[domain.owner]) & (sources > 0)
    sure &= slipped[domain.owner] & (evidence.rows > 2 * lexicon.counts[own])
    return list(zip(texts.take(true[sure]), texts.take(own[sure]), strict=True))


def _rate(errors: Floats, cells: Floats) -> Floats:
    return np.asarray((errors + priors.RATE * priors.RATE_CELLS) / (cells + priors.RATE_CELLS))


def _variety(standing: Standing, variety: Floats, base: Floats, real: Floats) -> Floats:
    """A step towards the concentration of a Dirichlet process (Minka, 2000): the real values that groups drew
    beyond their first, over their chances to draw one. Each cell stands for its share of both."""
    count, size, weight = standing.count, standing.size, variety * base
    first = np.where(size == 1, 1, (standing.lead < -0.5) / 2 + (standing.lead < 0.5) / 2)
    drawn = np.maximum(real - first, 0) + real * weight * np.log((weight + count - 0.5) / (weight + 0.5))
    chances = np.log((variety + size - 0.5) / (variety + 0.5)) / size
    return np.asarray(((drawn / count).sum(axis=0) + priors.SECOND_VALUES) / (chances.sum(axis=0) + 1))
