"""Whether two spellings keep the same company in the other columns."""

from functools import cached_property

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, Floats, Ints, distinct_pairs, kernel, spread
from ihc_dagster.engine.spellings import priors
from ihc_dagster.engine.spellings.column import Column, Thing, keys
from ihc_dagster.engine.spellings.ways import case
from ihc_dagster.engine.statistics.roles import EVIDENCE_UNIQUENESS

SAMPLE_ROWS, THING_ROWS = 4000, 200


@kernel
def _share_among(values: Ints, ordered: Ints) -> float:
    found = 0
    for value in values:
        place = np.searchsorted(ordered, value)
        found += place < len(ordered) and ordered[place] == value
    return found / max(len(values), 1)


def _by_code(codes: Ints, first_row: int) -> tuple[Ints, Ints]:
    """The rows in the order of their codes, and where each code's begin."""
    # Up to 16 bits, NumPy sorts in linear time.
    order = np.argsort(codes.astype(np.min_scalar_type(codes.max(initial=0))), kind="stable")
    return (order + first_row).astype(np.int32), np.concatenate(
        ([0], np.cumsum(np.bincount(codes, minlength=1)))
    )


class Company:
    """A column can tell two values apart only as far as the other things fix its value.

    Each of those is taken with all its spellings. So a column that names the source or the period, which the
    spellings follow and the things do not, counts for nothing.
    """

    def __init__(self, column: Column, things: Ints) -> None:
        """`things` has a number for each code, shared by all that look alike in any sure way."""
        self._column, self._things, self._cells = column, things, column.state.typed.cells
        state = column.state
        others = (c for c in range(len(state.columns)) if c != column.place and c not in state.schema.keys)
        # Values that never repeat tell nothing.
        self._others = [
            c for c in others if len(state.vocabularies[c]) <= EVIDENCE_UNIQUENESS * len(state) + 2
        ]

    @cached_property
    def _keys(self) -> list[Ints]:
        """By other column and code: a number for its thing. Their own spellings must not make rows differ."""
        state, found = self._column.state, []
        for other in self._others:
            vocabulary = state.vocabularies[other]
            seen = state.spellings[other].seen(len(vocabulary))
            found.append(keys(vocabulary, case.WAY, case.key)[seen] * (seen != MISSING))
        return found

    def _values(self, rows: Ints) -> Ints:
        """[rows, other columns]"""
        cells = self._cells[rows]
        return np.column_stack(
            [found[cells[:, other]] for other, found in zip(self._others, self._keys, strict=True)]
        )

    @cached_property
    def _sample(self) -> tuple[Ints, Ints]:
        rows = self._column.state.sample(self._column.place, SAMPLE_ROWS, 0)
        rows = rows[self._cells[rows, self._column.place] != MISSING]
        return self._things[self._cells[rows, self._column.place]], self._values(rows)

    @cached_property
    def _agreement(self) -> tuple[Ints, Floats, Floats, Floats]:
        """The things, and for each in each column: its weight, and how often two of its rows agree. Last, how
        often any two rows do."""
        things, values = self._sample
        names, owners = np.unique(things, return_inverse=True)
        weights, agreement = np.zeros((2, len(names), len(self._others)))
        chance = np.ones(len(self._others))
        for place in np.flatnonzero(values.any(axis=0)).tolist():
            filled = values[:, place] != MISSING
            codes = np.unique(values[filled, place], return_inverse=True)[1]
            owner, _, pairs = distinct_pairs(owners[filled], codes)
            sizes, alike = np.bincount(owners[filled], minlength=len(names)), np.bincount(pairs)
            agreement[:, place] = np.bincount(owner, alike * (alike - 1), len(names)) / np.maximum(
                sizes * (sizes - 1), 1
            )
            weights[:, place] = np.clip(sizes - 1, 0, priors.SETTLED_ROWS)
            chance[place] = np.square(np.bincount(codes) / len(codes)).sum()
        return names, weights, agreement, chance

    @cached_property
    def _index(self) -> list[tuple[Ints, Ints]]:
        """The rows by code, in two parts: those up to when all values were last judged, and those since."""
        state, place = self._column.state, self._column.place
        old = min(state.spelled_rows, state.batch_start)
        settled = state.cached(
            ("rows by code", place),
            (old, len(state.typed.log)),
            lambda: _by_code(self._cells[:old, place], 0),
        )
        return [settled, _by_code(self._cells[old:, place], old)]

    def _of(self, thing: Thing) -> Ints:
        rows = np.concatenate(
            [NO_ROWS]
            + [
                order[starts[c] : starts[c + 1]]
                for c in thing.codes
                for order, starts in self._index
                if c + 1 < len(starts)
            ]
        )
        return self._values(rows[spread(0, len(rows), THING_ROWS)])

    def likeness(self, rare: Thing, frequent: Thing) -> float:
        """How much likelier their rows are if they are one thing than if they are two."""
        if not self._others:
            return 1
        names, weights, agreement, chance = self._agreement
        own = self._things[[*rare.codes, *frequent.codes]]
        weights = weights * ~np.isin(names, own)[:, None]
        # One more thing, which fixes nothing, stands for what few things cannot show.
        fixed = ((weights * agreement).sum(axis=0) + chance) / (weights.sum(axis=0) + 1)
        strength = np.clip((fixed - chance) / (1 - chance + 1e-9), 0, 1 - priors.ERROR_RATE)
        telling = np.flatnonzero(strength > priors.ERROR_RATE)
        if not len(telling):
            return 1
        first, second, ratios = self._of(rare), self._of(frequent), [1.0]
        strangers = ~np.isin(self._sample[0], own)
        for place in telling.tolist():
            a, b = (values[values[:, place] != MISSING, place] for values in (first, second))
            if not len(a) or not len(b):
                continue
            a, b = (a, b) if len(a) <= len(b) else (b, a)
            values, counts = np.unique(b, return_counts=True)
            usual = values[counts >= priors.ERROR_RATE * len(b)]
            met = _share_among(a, usual)
            if met < 0.2 and len(usual) and _share_among(a, values) <= 0.5:
                ratios.append((1 - strength[place]) ** min(len(a), priors.WITNESSES))
            elif met > 0.5:
                by_chance = _share_among(self._sample[1][strangers, place], usual)
                ratios.append(1 - strength[place] + strength[place] / max(by_chance, 1 / (len(names) + 1)))
        # The columns say much the same, so only one is heard; a contradiction first.
        return min(ratios) if min(ratios) < 0.5 else max(ratios)
