"""Indexed rule checking against a comparison of all pairs of rows."""

import operator

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ihc_dagster import Cleaner, InputError
from ihc_dagster.engine import updates
from ihc_dagster.engine.detection import breaches
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.encoding import encode_batch
from ihc_dagster.engine.loop import Loop
from ihc_dagster.engine.records import Flags, SpellingChanges
from ihc_dagster.engine.settings import Settings
from ihc_dagster.engine.state import State
from ihc_dagster.rules import ColumnRef
from tests.samples import addresses

COLUMNS = ["a", "b", "c"]
OPERATORS = {"EQ": "eq", "IQ": "ne", "LT": "lt", "GT": "gt", "LTE": "le", "GTE": "ge"}
cell = st.sampled_from(["", "2", "10", "2.0", "x", "X"])
operand = st.builds("t{}.{}".format, st.sampled_from("12"), st.sampled_from(COLUMNS))
right = st.one_of(operand, operand, st.sampled_from(["'x'", "'2'", "''", "t2._tid_"]))
predicate = st.builds("{}({},{})".format, st.sampled_from(["EQ", *OPERATORS]), operand, right)
rule = st.one_of(
    st.lists(predicate, min_size=1, max_size=3).map(lambda parts: "&".join(["t1&t2", *parts])),
    st.sampled_from(["a -> b", "a, b -> c", 'a -> b when c = "x"', "t1&t2&IQ(t1.a,t2.a)"]),
)
batch = st.lists(st.tuples(cell, cell, cell), min_size=1, max_size=6)
repair = st.tuples(st.integers(0, 99), st.integers(0, 2), st.integers(0, 9))


def holds(predicate, rows, table):
    def value(side):
        return (
            str(rows[side.row]) if side.name == "_tid_" else table[rows[side.row]][COLUMNS.index(side.name)]
        )

    left, right, name = value(predicate.left), predicate.right, predicate.operator
    if right == "":
        return {"EQ": left == "", "IQ": left != ""}.get(name, False)
    left, right = (
        (left, value(right)) if isinstance(right, ColumnRef) else (left.casefold(), right.casefold())
    )
    if "" in (left, right):
        return False
    if name not in ("EQ", "IQ") and left[0].isdigit() and right[0].isdigit():
        left, right = float(left), float(right)
    return getattr(operator, OPERATORS[name])(left, right)


def violating(rule, table):
    rows = range(len(table))
    two = any(side.row for p in rule.predicates for side in (p.left, p.right) if isinstance(side, ColumnRef))
    pairs = [(i, j) for i in rows for j in rows if (i != j) == two]
    return {row for pair in pairs if all(holds(p, pair, table) for p in rule.predicates) for row in pair}


def window(rows):
    return pa.table([pa.array(column, pa.string()) for column in zip(*rows, strict=True)], COLUMNS)


@settings(max_examples=400)
@given(rule, st.lists(st.tuples(batch, st.lists(repair, max_size=3)), min_size=1, max_size=4))
def test_violations_equal_those_of_all_pairs_after_any_batches_and_repairs(rule, history):
    state = State(COLUMNS, Settings(rules=rule))
    [constraint] = rulebook(state)
    for rows, repairs in history:
        updates.arrive(state, encode_batch(state, window(rows)))
        updates.respell(state, SpellingChanges({}, {}, 0))
        constraint.violations(state.repaired, np.arange(len(state)))
        for row, column, code in repairs:
            cell = row % len(state), column, code % len(state.vocabularies[column])
            state.repaired.set(*(np.array([number]) for number in cell))
        table = [
            [v.texts[c] for v, c in zip(state.vocabularies, row, strict=True)] for row in state.repaired.cells
        ]
        found = np.flatnonzero(constraint.violations(state.repaired, np.arange(len(state))))
        assert set(found.tolist()) == violating(state.column_settings.rules[0], table)
        assert breaches.count_violating(state, constraint, state.repaired) == len(found)
        anew = constraint.culprits(state.repaired, np.arange(len(state)))
        assert breaches.culprits(state, constraint, state.repaired).tolist() == anew.tolist()


@pytest.mark.parametrize(("strategy", "rows"), [("ihc", [2]), ("ihc-re", [0, 2]), ("hc-sep", [])])
def test_a_strategy_says_whether_new_rows_meet_the_history_and_old_rows_are_flagged(strategy, rows):
    loop = Loop(State(COLUMNS, Settings(rules="a -> b", model="paper", strategy=strategy)))
    loop.run(encode_batch(loop.state, window([("1", "x", "p"), ("2", "y", "p")])))
    work = loop.run(encode_batch(loop.state, window([("1", "z", "p")])))
    flagged = {(row, flags.column) for flags in work.detections.flags for row in flags.rows}
    assert flagged == {(row, column) for row in rows for column in (0, 1)}


def test_a_detector_of_ones_own_is_one_function():
    def shouting(state, rows):
        loud = np.array([text.isupper() for text in state.vocabularies[1].texts])
        yield Flags(1, rows[loud[state.canonical.cells[rows, 1]]], "it shouts", certain=True)

    loop = Loop(State(COLUMNS, Settings()), detectors=[shouting])
    work = loop.run(encode_batch(loop.state, window([("1", "yes", "p")] * 9 + [("1", "YES!!", "p")])))
    assert [(e.row, e.value, e.detail["reasons"][0]) for e in work.repairs.entries] == [
        (9, "yes", "it shouts")
    ]


@pytest.mark.parametrize("model", ["paper", "robust"])
def test_with_known_errors_no_other_cell_changes(model):
    frame = addresses()
    frame.loc[[0, 6 + frame[6:].zip.eq("60614").argmax()], "city"] = ["Chicgo", "Boston"]
    cleaner = Cleaner("zip -> city", known_errors=[(0, "CITY")], model=model)
    assert cleaner.clean(frame).repairs[["row", "new"]].to_numpy().tolist() == [[0, "Chicago"]]


def test_known_errors_name_rows_by_tid_where_the_table_has_one():
    frame = addresses().assign(_tid_=lambda table: (table.index + 500).astype(str))
    frame.loc[2, "city"] = "?"
    repairs = Cleaner(known_errors=[("502", "city")]).clean(frame).repairs
    assert repairs[["row", "new", "key"]].to_numpy().tolist() == [[2, "New York", "502"]]


def test_a_rule_over_all_pairs_is_refused_on_a_large_table_and_nothing_is_kept():
    cleaner = Cleaner("never t1.a < t2.a and t1.b > t2.b")
    with pytest.raises(InputError, match="limited to 20,000 rows"):
        cleaner.clean(pd.DataFrame({"a": range(20_001), "b": 1}))
    assert cleaner.table().empty
