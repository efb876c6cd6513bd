"""The fit of dependencies and error rates, against tables in which both are known."""

import math

import numpy as np
import pandas as pd
import pytest

from ihc_dagster.engine.robust import priors
from ihc_dagster.engine.robust.chance import real_odds
from ihc_dagster.engine.robust.errors import BLANKED, MISTYPED, REPLACED
from ihc_dagster.trials import synthetic
from tests.samples import in_batches


def entities(rng, rows=4000, things=80, columns=5):
    thing = rng.integers(things, size=rows)
    return pd.DataFrame({f"c{place}": synthetic.words(rng, things)[thing] for place in range(columns)})


def structures(frame):
    return in_batches(frame, 1)._loop.state.structures


@pytest.mark.parametrize(("count", "rows"), [(1, 2), (2, 9), (5, 40)])
def test_the_odds_are_those_of_an_urn_against_a_negative_binomial(count, rows):
    variety, base, mean, shape = 0.4, 0.05, 0.3, priors.SHAPE
    real = math.comb(rows, count)
    for drawn in range(count):
        real *= (variety * base + drawn) / (variety * (1 - base) + rows - count + drawn)
    mistakes = (shape / (mean + shape)) ** shape
    for drawn in range(count):
        mistakes *= (shape + drawn) / (drawn + 1) * mean / (mean + shape)
    assert real_odds(float(count), float(rows), variety, base, mean, 0.0) == pytest.approx(real / mistakes)


@pytest.mark.parametrize("rate", [0.03, 0.3])
def test_each_kinds_rate_is_found_and_the_dependencies_stay_exact(rate):
    truth = entities(np.random.default_rng(0))
    found = structures(synthetic.corrupt(truth, rate, list(truth), mix=(0.5, 0.25, 0.25))).values()
    rates = np.mean([structure.rates[[MISTYPED, REPLACED, BLANKED]] for structure in found], axis=0)
    assert rates == pytest.approx(rate * np.array([0.5, 0.25, 0.25]), rel=0.25)
    assert all(structure.determines[:4].all() for structure in found)


def test_the_same_strays_are_variety_in_one_column_and_errors_in_all():
    truth = entities(np.random.default_rng(0))
    alone, everywhere = (
        structures(synthetic.corrupt(truth, 0.2, columns, mix=(0, 1, 0)))[0]
        for columns in (["c0"], list(truth))
    )
    assert alone.counted[REPLACED] == pytest.approx(everywhere.counted[REPLACED], abs=0.05)
    assert alone.exceptions[0, REPLACED] > 0.1 * alone.counted[REPLACED] > everywhere.exceptions[0, REPLACED]


def test_second_values_that_repeat_in_their_groups_are_variety_and_no_errors():
    rng = np.random.default_rng(0)
    shop = rng.integers(60, size=4000)
    clerk = 2 * shop + ((shop % 2 == 0) & (rng.random(4000) < 0.3))
    frame = pd.DataFrame({"shop": synthetic.words(rng, 60)[shop], "clerk": synthetic.words(rng, 120)[clerk]})
    by_clerk, by_shop = structures(frame).values()
    assert by_shop.variety[0] > 20 * by_clerk.variety[0] and by_shop.rates.sum() < 0.01
