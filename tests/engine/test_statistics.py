"""The incremental statistics against slow, obvious ones."""

import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ihc_dagster.engine.coded.table import CodedTable
from ihc_dagster.engine.statistics import kernels
from ihc_dagster.engine.statistics.counts import Counts, Frequencies, padded

CONTEXTS = [(0,), (1,), (0, 1)]
TARGET = 2
code = st.integers(-1, 4)
steps = st.lists(
    st.one_of(
        st.tuples(st.just("batch"), st.lists(st.tuples(code, code, code), min_size=1, max_size=12)),
        st.tuples(st.just("repair"), st.tuples(st.integers(0, 999), st.integers(0, 2), code)),
        st.tuples(st.sampled_from(["look", "save"]), st.none()),
    ),
    max_size=25,
)


def joint(cells, context):
    rows = (row for row in cells.tolist() if min(row[column] for column in (*context, TARGET)) >= 0)
    return Counter((tuple(row[column] for column in context), row[TARGET]) for row in rows)


def entropy(pairs):
    groups = Counter(group for group, _ in pairs.elements())
    rows = pairs.total()
    return -sum(z / rows * math.log(z / groups[group]) for (group, _), z in pairs.items())


def divergence(pairs, saved):
    smoothed = {pair: saved[pair] or kernels.PSEUDO_COUNT for pair in pairs | saved}
    total = sum(smoothed.values())
    return sum(
        z / pairs.total() * math.log(z / pairs.total() / (smoothed[p] / total)) for p, z in pairs.items()
    )


def play(steps):
    table, counts, singles = CodedTable(3), Counts(TARGET, CONTEXTS), Frequencies(TARGET)
    saved = table.cells.copy(), table.mark
    for kind, what in [("batch", [(1, 1, 1)]), ("save", None), *steps, ("look", None)]:
        if kind == "batch":
            table.append(np.array(what, np.int32))
        elif kind == "repair":
            table.set(*(np.array([number]) for number in (what[0] % len(table), *what[1:])))
        else:
            counts.follow(table)
            singles.follow(table)
            if kind == "save":
                counts.save(table.mark)
                saved = table.cells.copy(), table.mark
    return table, counts, singles, saved


@given(steps)
def test_counts_entropy_and_kl_equal_a_recount_after_any_batches_and_repairs(steps):
    table, counts, singles, (saved, _) = play(steps)
    cells = table.cells
    assert np.pad(singles.by_code, (0, 5))[:5].tolist() == [
        (cells[:, TARGET] == value).sum() for value in range(5)
    ]
    found = counts.of(counts.groups(cells), cells[:, TARGET])
    for place, context in enumerate(CONTEXTS):
        pairs = joint(cells, context)
        for row, count in zip(cells.tolist(), found[:, place], strict=True):
            group = tuple(row[column] for column in context)
            assert count == (pairs[group, row[TARGET]] if min(group) > 0 else 0)
        assert counts.conditional_entropy()[place] == pytest.approx(entropy(pairs), abs=1e-6)
        if pairs:
            assert counts.divergence()[place] == pytest.approx(
                divergence(pairs, joint(saved, context)), abs=1e-6
            )


@given(steps)
def test_a_process_that_starts_late_gets_the_same_figures_to_the_last_bit(steps):
    table, counts, _, (_, mark) = play(steps)
    late = Counts(TARGET, CONTEXTS)
    late.follow(table, mark)
    late.save(mark)
    late.follow(table)
    assert late.divergence().tolist() == counts.divergence().tolist()
    assert late.conditional_entropy().tolist() == counts.conditional_entropy().tolist()


def test_counts_stay_right_while_the_hash_table_grows():
    cells = np.random.default_rng(0).integers(1, 60, (30_000, 3)).astype(np.int32)
    counts = Counts(TARGET, CONTEXTS)
    counts.update(np.arange(len(cells)), cells, 1)
    assert counts.conditional_entropy() == pytest.approx(
        [entropy(joint(cells, c)) for c in CONTEXTS], abs=1e-6
    )


@given(st.lists(st.tuples(code, code, st.integers(0, 4)), min_size=1, max_size=40))
def test_probing_gives_the_counts_without_the_row_itself(rows):
    cells = np.array(rows, np.int32)
    own, totals = kernels.probe(
        np.ascontiguousarray(cells.T), TARGET, padded(CONTEXTS), np.arange(len(cells))
    )
    for place, context in enumerate(CONTEXTS):
        for number, row in enumerate(rows):
            others = rows[:number] + rows[number + 1 :]
            peers = [other for other in others if all(other[c] == row[c] > 0 for c in context)]
            assert totals[place, number] == len(peers)
            assert own[place, number] == sum(peer[TARGET] == row[TARGET] for peer in peers)
