"""Building and narrowing a `Domain`."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask, kernel
from ihc_dagster.engine.records import Domain

PAD = -9


@kernel
def _first_mentions(candidates: Ints) -> Mask:
    kept = candidates != PAD
    for cell in range(len(candidates)):
        for place in range(candidates.shape[1]):
            for earlier in range(place if kept[cell, place] else 0):
                if candidates[cell, earlier] == candidates[cell, place]:
                    kept[cell, place] = False
                    break
    return kept  # type: ignore[no-any-return]


def domain_of(rows: Ints, values: Ints, candidates: Ints) -> Domain:
    """From [cells, places] candidates with `PAD` for none. Repeats within a cell are dropped."""
    kept = _first_mentions(candidates.astype(np.int64))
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


def with_candidates(domain: Domain, attribute: int) -> tuple[Ints, Ints]:
    """For each candidate: its row, and the row's values with the candidate in place."""
    values = domain.values[domain.owner]
    values[:, attribute] = domain.candidates
    return domain.rows[domain.owner], values
