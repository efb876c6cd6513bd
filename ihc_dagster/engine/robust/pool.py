"""How many of a column's strays are errors, given the rest of the table.

A replaced value looks just like a real exception to a loose dependency. But errors are rare unless they come
with typos, or strike other columns about as often. The posterior of each rate is taken on a grid.
"""

from dataclasses import replace

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats
from ihc_dagster.engine.records import Structure
from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.errors import BLANKED, CONFUSED, INVENTED, KINDS, MISTYPED, REPLACED

RATES = np.geomspace(1e-4, 0.7, 90)
STRUCK = np.array(priors.STRUCK)[:, None]
EVIDENT = np.array([kind.exact == 1 for kind in KINDS])


def _around(rates: Floats, spread: Floats | float) -> Floats:
    """[rates, grid]: a log-normal about each."""
    mass = np.exp(-0.5 * np.square(np.log(RATES / rates.clip(RATES[0], RATES[-1])[:, None]) / spread))
    return np.asarray(mass / mass.sum(axis=1, keepdims=True))


def _unaided(evident: Floats) -> Floats:
    """[columns, grid]: any order of magnitude up to a fifth, or about that of the evident errors."""
    mass = 1 / (1 + np.square(RATES / 0.2))
    return np.asarray(mass / mass.sum() + _around(0.7 * evident, 0.8)) / 2


def _split(
    strays: Floats, noise: Floats, exact: Floats, weak: Floats, evident: Floats, say: Floats
) -> tuple[Floats, Floats, float]:
    """By column: the share of its strays that are errors, and the same on other columns' word alone. Then
    the table's level of such errors. `noise` is the spread of `strays` in logs, `exact` the prior that none
    is real, `weak` that of a weak dependency, and `say` what a column counts for the others."""
    sharp = exact[:, None] * _around(strays, noise[:, None]) / np.log(RATES[1] / RATES[0]) / strays[:, None]
    scattered = np.exp((RATES - strays[:, None]).clip(max=0) / priors.SCATTERED) + weak[:, None]
    loose = (1 - exact[:, None]) * priors.LOOSENESS * (strays[:, None] >= RATES) * scattered
    likelihood, errors = sharp + loose, sharp + loose * RATES / strays[:, None]
    # One cause strikes a share of the columns at one level. The others are clean, or have rates of their own.
    alike, unaided = _around(RATES, priors.ALIKE), _unaided(evident)
    spared = (likelihood * (unaided + _around(np.array([priors.LEAST_RATE]), 0.5)) / 2).sum(axis=1)
    logs = say[:, None, None] * np.log(
        STRUCK * (likelihood @ alike.T)[:, None] + (1 - STRUCK) * spared[:, None, None]
    )
    level = _unaided(np.array([say @ evident / (say.sum() + 1e-9)])) * (RATES > priors.LOWEST_LEVEL)
    every = np.log(level / level.sum() + 1e-300) + logs.sum(axis=0)
    logs = np.vstack((every - logs, every[None]))  # For each column from the others, and last from all.
    levels = np.exp(logs - logs.max(axis=(1, 2), keepdims=True))
    levels = (levels * STRUCK).sum(axis=1) / levels.sum(axis=(1, 2))[:, None]
    struck, spared = levels[:-1] @ alike, 1 - levels[:-1].sum(axis=1)
    prior = struck + spared[:, None] * unaided
    return (
        (prior * errors).sum(axis=1) / (prior * likelihood).sum(axis=1),
        (struck * errors).sum(axis=1) / ((struck * likelihood).sum(axis=1) + spared * priors.EMPTY),
        float(np.exp(levels[-1] @ np.log(RATES / priors.LEAST_RATE)) * priors.LEAST_RATE),
    )


def _strays(structure: Structure, table_typos: float) -> Floats:
    """Where no group can show an error, spellings show the typos, and all blanks are strays."""
    alone, least = structure.alone.copy(), np.array([kind.least for kind in KINDS])
    alone[MISTYPED] += (
        max(table_typos - alone[MISTYPED], 0) * priors.POOLED_CELLS / (structure.rows + priors.POOLED_CELLS)
    )
    blind = 1 - np.minimum(structure.judged * np.where(alone > 0, 1, 10), 1)
    return np.asarray(np.maximum(structure.counted + blind**2 * (alone - structure.counted), least))


def pool(fitted: dict[int, Structure], width: int) -> dict[int, Structure]:
    """The structures with the error rates that the whole table bears out."""
    facts = [(s.judged, s.probes, s.blame, s.looseness, s.ruled.any(), s.constant) for s in fitted.values()]
    judged, probes, blame, looseness, ruled, constant = np.array(facts).T
    cells, typos = judged * probes, np.array([s.counted[MISTYPED] for s in fitted.values()])
    table_typos, seen = float((cells @ typos + priors.RATE) / (cells.sum() + 1)), np.minimum(2 * judged, 1)
    strays = np.array([_strays(structure, table_typos) for structure in fitted.values()])
    rates, evident = strays.copy(), np.maximum(strays[:, EVIDENT].sum(axis=1), table_typos)

    swapped = np.zeros(width)
    for place in np.flatnonzero(~EVIDENT).tolist():
        kind, own = KINDS[place], blame ** (place == REPLACED)
        # Two columns that only witness each other show the same strays, and count about as one.
        rate, say = strays[:, place] * own, seen * np.minimum(own / 0.8, 1) ** 1.5
        noise = np.hypot(1 / np.sqrt(rate * (probes if place == BLANKED else cells) + 1), 0.4 - 0.3 * say)
        # Digits slip where letters do.
        exact = kind.exact / (kind.exact + (1 - kind.exact) * (priors.RATE / evident) ** (kind.kin > 0))
        weak = (looseness - 1) * (1 + np.square(strays[:, place] / priors.WEAK)) * (place == REPLACED)
        share, borne_out, level = _split(rate, noise, exact, weak, evident, say)
        if place == BLANKED:
            shown = np.maximum(seen**2, constant)
            share = shown * share + (1 - shown) * borne_out
        rates[:, place] *= np.maximum(share, ruled)
        if place == REPLACED:  # A column that cannot show its swaps has the table's.
            swapped[:] = level
            swapped[list(fitted)] += seen * (rates[:, place] * blame - level)

    return {
        attribute: replace(_parted(structure, own, stray - own, swapped, attribute), table_typos=table_typos)
        for (attribute, structure), own, stray in zip(fitted.items(), rates, strays, strict=True)
    }


def _parted(structure: Structure, rates: Floats, real: Floats, swapped: Floats, attribute: int) -> Structure:
    """A context's strays are the column's errors, the context's own, and real exceptions."""
    errors = np.tile(rates, (len(structure.contexts), 1))
    errors[:, REPLACED] *= structure.blame
    errors[:, REPLACED] += [swapped[list(context)].sum() for context in structure.contexts]
    real[CONFUSED] = max(real[CONFUSED], priors.NEAR_MISSES * real[INVENTED])
    exceptions = np.maximum(structure.strays - priors.MARGIN * errors, real)
    exceptions *= ~EVIDENT & ~structure.ruled[:, None]
    rates[REPLACED] = swapped[attribute]
    return replace(structure, rates=rates, errors=errors, exceptions=exceptions)


def with_known_errors(structure: Structure) -> Structure:
    """The cells that are not listed are right, and a listed one may be wrong in any way."""
    rates, exceptions = np.full(len(KINDS), priors.RATE), structure.strays * ~EVIDENT
    exceptions[:, REPLACED] += (
        2 * priors.TAIL * structure.variety
    )  # Errors may have hidden all rows of a value.
    return replace(structure, rates=rates, errors=0 * exceptions, exceptions=exceptions)
