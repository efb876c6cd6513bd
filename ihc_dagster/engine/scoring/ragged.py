"""Building and narrowing a `Domain`."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.records import Domain

PAD = -9


@kernel
def _first_mentions(candidates: Ints) -> tuple[Ints, Ints, Ints]:
    starts, size = np.empty(len(candidates), np.int64), 0
    owner, kept = np.empty(candidates.size, np.int64), np.empty(candidates.size, np.int64)
    for cell in range(len(candidates)):
        starts[cell] = size
        for place in range(candidates.shape[1]):
            code, earlier = candidates[cell, place], starts[cell]
            while code != PAD and earlier < size and kept[earlier] != code:
                earlier += 1
            if code != PAD and earlier == size:
                owner[size], kept[size] = cell, code
                size += 1
    return starts, owner[:size].copy(), kept[:size].copy()


def domain_of(rows: Ints, values: Ints, candidates: Ints) -> Domain:
    """From [cells, places] candidates with `PAD` for none. Repeats within a cell are dropped."""
    return Domain(rows, values, *_first_mentions(np.ascontiguousarray(candidates, np.int64)))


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
