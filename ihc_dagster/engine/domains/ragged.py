"""Building and narrowing a `Domain`."""

import numpy as np

from ihc_dagster.engine.arrays import Ints, Mask
from ihc_dagster.engine.records import Domain

PAD = -9


def domain_of(rows: Ints, values: Ints, candidates: Ints) -> Domain:
    """From [cells, places] candidates with `PAD` for none. Repeats within a cell are dropped."""
    order = np.argsort(candidates, axis=1, kind="stable")
    ordered = np.take_along_axis(candidates, order, axis=1)
    repeated = np.zeros(candidates.shape, bool)
    np.put_along_axis(repeated, order[:, 1:], ordered[:, 1:] == ordered[:, :-1], axis=1)
    kept = (candidates != PAD) & ~repeated
    sizes = kept.sum(axis=1)
    return Domain(rows, values, np.cumsum(sizes) - sizes, np.nonzero(kept)[0], candidates[kept])


def narrowed(domain: Domain, cells: Mask, labels: Ints | None = None) -> Domain:
    """Only some of the cells. `labels` are places among the candidates of all of them."""
    kept = cells[domain.owner]
    places = np.cumsum(kept) - 1
    return Domain(
        domain.rows[cells],
        domain.values[cells],
        places[domain.starts[cells]],
        (np.cumsum(cells) - 1)[domain.owner[kept]],
        domain.candidates[kept],
        None if labels is None else places[labels[cells]],
    )
