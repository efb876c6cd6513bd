"""The estimates of dependencies and error rates, against tables in which both are known."""

import numpy as np
import pandas as pd
import pytest

from ihc_dagster.engine.robust.error_rates import BLANKED, MISTYPED, REPLACED
from ihc_dagster.trials import synthetic
from tests.samples import in_batches


def entities(rng, rows=4000, things=80, columns=5):
    thing = rng.integers(things, size=rows)
    return pd.DataFrame({f"c{place}": synthetic.words(rng, things)[thing] for place in range(columns)})


def structures(frame):
    return in_batches(frame, 1)._loop.state.structures


@pytest.mark.parametrize("rate", [0.03, 0.3])
def test_each_kinds_rate_is_found_and_the_dependencies_stay_exact(rate):
    truth = entities(np.random.default_rng(0))
    found = structures(synthetic.corrupt(truth, rate, list(truth), mix=(0.5, 0.25, 0.25))).values()
    rates = np.mean([structure.rates[[MISTYPED, REPLACED, BLANKED]] for structure in found], axis=0)
    assert rates == pytest.approx(rate * np.array([0.5, 0.25, 0.25]), rel=0.25)
    assert all(structure.determines[:4].all() for structure in found)


def test_the_same_strays_are_left_in_one_column_and_repaired_in_all():
    truth = entities(np.random.default_rng(0))
    alone, everywhere = (
        synthetic.corrupt(truth, 0.2, columns, mix=(0, 1, 0)) for columns in (["c0"], list(truth))
    )
    assert in_batches(alone, 1).table().equals(alone)
    assert (in_batches(everywhere, 1).table() != truth).c0.mean() < 0.05


def test_second_values_that_repeat_in_their_groups_are_variety_and_no_errors():
    rng = np.random.default_rng(0)
    shop = rng.integers(60, size=4000)
    clerk = 2 * shop + ((shop % 2 == 0) & (rng.random(4000) < 0.3))
    frame = pd.DataFrame({"shop": synthetic.words(rng, 60)[shop], "clerk": synthetic.words(rng, 120)[clerk]})
    by_clerk, by_shop = structures(frame).values()
    assert by_clerk.strength[0] > 0.99 > 0.9 > by_shop.strength[0] and by_shop.rates.sum() < 0.01
