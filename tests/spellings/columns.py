"""Helpers that build a column from the counts of its values, and report what cleaning merges in it."""

import numpy as np
import pandas as pd

from tests.samples import in_batches


def column(counts, seed=0):
    """Return a table whose one column `v` holds each value so many times, in random order."""
    cells = [value for value, rows in counts.items() for _ in range(rows)]
    cells = np.random.default_rng(seed).permutation(cells)
    return pd.DataFrame({"v": cells}, dtype=str)


def merges(frame, batches=1, rules=None, **settings):
    """Clean a table, and return what each changed value of column `v` has become."""
    repairs = in_batches(frame, batches, rules, **settings).repairs().query("column == 'v'")
    assert repairs.groupby("old").new.nunique().le(1).all()
    return dict(zip(repairs.old, repairs.new, strict=True))


OTHERS = {"Rabbit": 80, "Parrot": 80}
"""Unrelated values, which give a column its habits."""
