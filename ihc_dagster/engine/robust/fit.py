"""Fitting one column's dependencies and error rates together, by EM and without labels.

A cell that differs from its group is a second real value or a mistake. Mistakes scatter as their kinds
predict; real values repeat within their group.
"""

from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, spread
from ihc_dagster.engine.records import Lesson, Structure
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.domains import listing
from ihc_dagster.engine.robust.errors import BLANKED, COPIED, KINDS, MISTYPED, REPLACED, Channel
from ihc_dagster.engine.robust.evidence import Evidence, blamed_with, trust
from ihc_dagster.engine.robust.standing import Standing
from ihc_dagster.engine.robust.typos.lexicon import SURE
from ihc_dagster.engine.state import DECIDED, KNOWN_ERROR, State

PROBES, TURNS = 2000, 10
FIRST_VARIETY, FIRST_STRAYS, FIRST_REPLACED = 0.02, 0.05, 0.7
"""EM starts from much dirt. From little, it would take a very dirty column's mistakes for variety."""


def fit(state: State, attribute: int, guess: Structure) -> tuple[Structure, list[Lesson]]:
    """What the column's own cells show, and the misspellings that they make sure of."""
    rows = spread(state.first_row, len(state), PROBES)
    rows = rows[~state.marked(rows, attribute, DECIDED | KNOWN_ERROR)]
    if not len(rows):
        return guess, []
    counts, values = state.counts(attribute, guess.contexts), state.evidence.cells[rows]
    leaders = [
        counts.likeliest(each[:, None], 2, len(state.vocabularies[attribute]))
        for each in counts.groups(values).T
    ]
    domain, lexicon = (
        listing(state, attribute, rows, values, leaders),
        Channel(state, attribute, guess).lexicon,
    )
    evidence, own = Evidence.of(state, attribute, guess, domain), domain.candidates[domain.starts]
    standing, filled = Standing(evidence, guess.rates.sum()), lexicon.counts[MISSING + 1 :]
    # A cell can show an error only beside other rows, and a swap only by another value.
    seen = (evidence.groups >= 0) & (evidence.totals > 0)
    visible, alone = np.ones(len(KINDS)), np.zeros(len(KINDS))
    visible[REPLACED] = max(1 - np.square(filled / max(filled.sum(), 1)).sum(), 0.01)
    alone[[MISTYPED, BLANKED]] = lexicon.misspelled_share, lexicon.counts[MISSING] / lexicon.counts.sum()

    variety, exclusive = np.full((2, len(guess.contexts)), [[FIRST_VARIETY], [0.5]])
    strays = np.full(standing.exposure.shape[1:], FIRST_STRAYS)
    strays[:, [REPLACED, BLANKED]] = FIRST_REPLACED, max(alone[BLANKED], priors.RATE)
    for _ in range(TURNS):
        base, mistakes = standing.base(exclusive), standing.exposure * strays
        weight = standing.vote(variety, base, mistakes) + mistakes.sum(axis=2) + 1e-300
        wrong = mistakes / weight[:, :, None]
        strays = _rate(np.einsum("cg,cgk->gk", seen, wrong), seen.sum(axis=0)[:, None] * visible).clip(max=1)
        real = (1 - wrong.sum(axis=2)) * (evidence.groups >= 0)
        variety, real = _variety(standing, variety, base, real), real / standing.count
        exclusive = (
            (real * (standing.outside < 0.5 + (evidence.rows[domain.starts, None] == 0))).sum(axis=0) + 1
        ) / (real.sum(axis=0) + 2)

    # The column's own strays are the cells that go against all their contexts.
    heard = seen * trust(variety, strays, guess.ruled)
    errors = np.einsum("cg,cgk->ck", heard / standing.size, mistakes)
    errors /= (heard / standing.size * weight).sum(axis=1, keepdims=True) + 1e-300
    judged = (np.minimum(30 * heard, 1) / (1 + variety) ** 2).max(axis=1, initial=0)
    # They share the blame with a context that is their only witness, unless its wrong parts make new groups.
    rivals = blamed_with(guess, (heard > 0.01) & (wrong.sum(axis=2) > 0.5), len(state.columns)).sum(axis=1)
    dense = np.square(seen.sum(axis=0) / np.maximum((evidence.groups >= 0).sum(axis=0), 1))
    blame, swapped = (
        1 / (1 + rivals * (heard @ dense) / (heard.sum(axis=1) + 1e-300)),
        judged * errors[:, REPLACED],
    )
    strength = (1 - strays.sum(axis=1)) / (1 + variety)
    width = min(
        (len(c) for c, s in zip(guess.contexts, strength, strict=True) if 2 * s > strength.max()), default=1
    )
    found = replace(
        guess,
        variety=variety,
        exclusive=exclusive.clip(max=priors.MOST_EXCLUSIVE),
        strays=strays,
        counted=_rate(judged @ errors, judged.sum() * visible),
        alone=alone,
        probes=len(rows),
        judged=float(judged.mean()),
        blame=float((swapped @ blame + 1) / (swapped.sum() + 1)),
        looseness=float(visible[REPLACED] ** -priors.FEW_VALUES * priors.COMBINED ** (width - 1)),
        constant=bool(filled.max() >= (1 - alone[MISTYPED] - priors.LEAST_RATE) * filled.sum() - 1),
    )
    typos = (
        evidence.channel[:, COPIED].sum(axis=1) * evidence.support.sum(axis=1) * (domain.candidates > MISSING)
    )
    sure = (typos == np.maximum.reduceat(typos, domain.starts)[domain.owner]) & (typos > 0)
    sure &= (errors[:, COPIED].sum(axis=1) > SURE)[domain.owner] & (
        evidence.rows > 2 * lexicon.counts[own][domain.owner]
    )
    texts = lexicon.vocabulary.strings
    return found, [
        *zip(texts[domain.candidates[sure]], texts[own[domain.owner[sure]]], strict=True)
    ] or lexicon.lessons()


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
