"""A column from its values' rows, and what becomes of them."""

import numpy as np
import pandas as pd

from tests.samples import in_batches


def column(counts, seed=0):
    cells = np.random.default_rng(seed).permutation([v for v, n in counts.items() for _ in range(n)])
    return pd.DataFrame({"v": cells}, dtype=str)


def merges(frame, batches=1, rules=None, **settings):
    repairs = in_batches(frame, batches, rules, **settings).repairs().query("column == 'v'")
    assert repairs.groupby("old").new.nunique().le(1).all()
    return dict(zip(repairs.old, repairs.new, strict=True))


OTHERS = {"Rabbit": 80, "Parrot": 80}
