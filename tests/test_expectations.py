"""A suite changes only what the library itself finds wrong."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ihc_dagster import Cleaner, InputError
from tests.samples import addresses, in_batches, write

ROWS = 240
SHOPS = addresses(ROWS).rename(columns={"zip": "shop"})[["shop"]]
SHOP = pd.factorize(SHOPS.shop)[0]
SCATTERED = np.arange(ROWS) % 16 == 5


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def suite(*expectations):
    listed = [{"type": f"expect_{name}", "kwargs": arguments} for name, arguments in expectations]
    return write("suite.json", json.dumps({"name": "s", "expectations": listed}))


def by_shop(*values):
    return np.array(values, object)[SHOP % len(values)]


def flagged(cleaner, column):
    stories = (cleaner.explain(row, column) for row in range(len(cleaner.table())))
    return [story.row for story in stories if any("it fails" in reason for reason in story.reasons)]


def where(column, operator, value):
    condition = {"type": "comparison", "column": {"name": column}, "operator": operator, "parameter": value}
    return {"row_condition": condition}


IN_SET, BETWEEN, REGEX = (f"column_values_to_{name}" for name in ("be_in_set", "be_between", "match_regex"))
YEARS = {"year": np.where(SCATTERED, "2025", "2024"), "v": np.where(SCATTERED, "old", "new")}
MET = {
    "booleans": ({"v": by_shop("True", "False")}, IN_SET, {"value_set": [True, False]}),
    "floats": ({"v": np.where(SCATTERED, "2.5", by_shop("1", "2"))}, IN_SET, {"value_set": [1.0, 2.0, 2.5]}),
    "mixed": ({"v": np.where(SCATTERED, "XL", by_shop("1", "2"))}, IN_SET, {"value_set": [1, 2, "XL"]}),
    "nulls": ({"v": np.where(SCATTERED, "NA", by_shop("1", "2"))}, BETWEEN, {"min_value": 1}),
    "letters": (
        {"v": np.where(np.arange(ROWS) == 0, "Zurich", by_shop("Zürich", "Bern", "Basel"))},
        REGEX,
        {"regex": r"^\w+$"},
    ),
    "zeros": ({"v": by_shop("02108", "60614", "10001")}, REGEX, {"regex": r"^\d{5}$"}),
    "mostly": ({"v": np.where(SCATTERED, "b", "a")}, IN_SET, {"value_set": ["a"], "mostly": 0.9}),
    "exempt": (YEARS, IN_SET, {"value_set": ["new"], **where("year", "!=", 2025)}),
    "query": (
        YEARS,
        IN_SET,
        {"value_set": ["new"], "row_condition": "year != 2025", "condition_parser": "pandas"},
    ),
    "postcodes": (
        {"country": by_shop("US", "US", "CA"), "v": by_shop("60614", "10001", "K1A 0B1")},
        BETWEEN,
        {"min_value": 501, "max_value": 99950, **where("country", "==", "US")},
    ),
    "int": ({"v": by_shop("1", "2")}, "column_values_to_be_of_type", {"type_": "int64"}),
    "str": ({"v": by_shop("01", "02")}, "column_values_to_be_of_type", {"type_": "str"}),
    "dates": ({"v": by_shop("2024-01-31", "13/02/2024")}, BETWEEN, {"min_value": "2024-01-01"}),
    "times": ({"v": by_shop("2024-01-31 09:30:00")}, BETWEEN, {"max_value": "2024-02-01T00:00:00Z"}),
    "pair": (
        {"a": by_shop("10", "30"), "v": by_shop("9", "4")},
        "column_pair_values_a_to_be_greater_than_b",
        {"column_A": "a", "column_B": "v"},
    ),
    "sum": (
        {"a": by_shop("1", "2.5"), "v": by_shop("9", "7.5")},
        "multicolumn_sum_to_equal",
        {"column_list": ["a", "v"], "sum_total": 10},
    ),
}


@pytest.mark.filterwarnings("error:.*more likely wrong")
@pytest.mark.parametrize("case", MET)
def test_a_suite_that_is_met_flags_nothing_and_changes_nothing(case):
    columns, name, arguments = MET[case]
    frame, column = SHOPS.assign(**columns), {} if case in ("pair", "sum") else {"column": "v"}
    cleaner = in_batches(frame, 1, expectations=suite((name, arguments | column)))
    assert flagged(cleaner, "v") == []
    assert cleaner.table().equals(in_batches(frame, 1).table())


@pytest.mark.parametrize(
    ("case", "row", "value"),
    [
        *(("booleans", 9, "Ture"), ("floats", 9, "3"), ("letters", 9, "Zug!"), ("zeros", 9, "210x")),
        *(("exempt", 9, "old"), ("query", 9, "old"), ("postcodes", 0, "K1A 0B1"), ("postcodes", 0, "99999")),
        *(("int", 9, "1x"), ("dates", 9, "2023-12-31"), ("pair", 9, "100"), ("sum", 9, "3")),
    ],
)
def test_exactly_the_cell_that_fails_is_flagged(case, row, value):
    columns, name, arguments = MET[case]
    frame, column = SHOPS.assign(**columns), {} if case in ("pair", "sum") else {"column": "v"}
    frame.loc[row, "v"] = value
    assert flagged(in_batches(frame, 1, expectations=suite((name, arguments | column))), "v") == [row]


def test_a_condition_on_a_number_finds_its_rows_and_is_never_what_gives_way():
    frame = SHOPS.assign(year=by_shop("2024", "2025"), v=by_shop("old", "new"))
    frame.loc[1, "v"] = "old"
    expectation = IN_SET, {"column": "v", "value_set": ["new"], **where("year", "==", 2025)}
    cleaner = in_batches(frame, 2, expectations=suite(expectation))
    assert flagged(cleaner, "v") == [1]
    assert cleaner.repairs()[["row", "column", "new"]].to_numpy().tolist() == [[1, "v", "new"]]


def test_a_z_score_names_its_outlier():
    frame = SHOPS.assign(v=[f"{n % 7}.5" for n in range(ROWS - 1)] + ["900"])
    expectation = (
        "column_value_z_scores_to_be_less_than",
        {"column": "v", "threshold": 3, "double_sided": True},
    )
    assert flagged(in_batches(frame, 1, expectations=suite(expectation)), "v") == [ROWS - 1]


def test_no_repair_goes_to_a_value_that_the_suite_forbids():
    frame = SHOPS.assign(v=by_shop("gone", "north", "south"))
    frame.loc[0, "v"] = ""
    assert in_batches(frame, 1).table().v[0] == "gone"
    forbidding = suite(("column_values_to_not_be_in_set", {"column": "v", "value_set": ["gone"]}))
    assert in_batches(frame, 1, expectations=forbidding).table().v[0] != "gone"


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        (BETWEEN, {"min_value": 0}),
        (REGEX, {"regex": "("}),
        (IN_SET, {"value_set": {"$PARAMETER": "sizes"}}),
        (IN_SET, {"value_set": ["a"], "row_condition": "nope > 1", "condition_parser": "pandas"}),
        ("column_value_z_scores_to_be_less_than", {"threshold": 3, "double_sided": True}),
        ("column_values_to_match_like_pattern", {"like_pattern": "a%"}),
        ("column_values_to_be_purple", {}),
    ],
)
def test_an_expectation_that_cannot_be_evaluated_is_an_error_that_names_it(name, arguments):
    with pytest.raises(InputError, match=f"expect_{name}.* cannot be evaluated"):
        Cleaner(expectations=suite((name, {"column": "v", **arguments}))).clean(SHOPS.assign(v="a"))


def test_the_command_stores_nothing_under_such_a_suite(ihc, home):
    unusable = suite((BETWEEN, {"column": "city", "min_value": 0}))
    assert (
        "cannot be evaluated"
        in ihc("clean", write("t.csv", addresses()), "--expectations", unusable, status=2).err
    )
    assert ihc("status", "--json").json == []


@pytest.mark.parametrize("rule", [None, 'v in ("small")', 'v matches "s.*"'])
def test_what_most_of_a_column_breaks_repairs_nothing_and_takes_back_its_repairs(rule):
    given = (
        {"rules": rule}
        if rule
        else {"expectations": suite((IN_SET, {"column": "v", "value_set": ["small"]}))}
    )
    cleaner = Cleaner(**given)
    first = pd.concat([SHOPS] * 10, ignore_index=True).assign(
        v=np.tile(np.where(SCATTERED, "large", "small"), 10)
    )
    assert len(cleaner.clean(first).repairs) == 150
    with pytest.warns(UserWarning, match="2,550 of 4,800 rows break .* more likely wrong"):
        cleaner.clean(first.assign(v="large"))
    assert cleaner.table().v[:2400].equals(first.v)


def test_the_command_prints_that_warning(ihc, home):
    out = ihc("clean", write("t.csv", addresses()), "--rules", write("r.txt", 'state in ("TX")')).out
    assert "Warning: " in out and ". 0 cells changed" in out


def test_a_pattern_rule_knows_the_letters_of_every_script():
    frame = SHOPS.assign(v=by_shop("Zürich", "Bern", "Basel"))
    cleaner = in_batches(frame, 1, r'v matches "\w+"')
    assert cleaner.explain(0, "v").status == "unflagged"


POOLS = [1, 2, 30, -4], [0.5, 1.0, 2.25], [True, False], ["a", "Zürich", "b c", "007"], [1, 2, "XL"]


@settings(max_examples=12)
@given(st.sampled_from(POOLS), st.integers(0, 999), st.sampled_from([1, 0.8]), st.integers(1, 3))
def test_on_a_table_that_meets_a_suite_the_suite_causes_no_change(pool, seed, mostly, batches):
    from ihc_dagster.expectations import library

    rng = np.random.default_rng(seed)
    picks = np.where(rng.random(ROWS) < 0.1, rng.integers(len(pool), size=ROWS), SHOP % (len(pool) - 1))
    frame = SHOPS.assign(v=[pool[pick] for pick in picks], year=rng.choice([2024, 2025], ROWS))
    some = [value for value in pool if rng.random() < 0.8]
    offered = [
        (IN_SET, {"value_set": some}),
        (IN_SET, {"value_set": pool[:-1]}),
        (IN_SET, {"value_set": some, **where("year", "!=", 2025)}),
        ("column_values_to_not_be_in_set", {"value_set": [pool[-1], 99]}),
        (BETWEEN, {"min_value": 0}),
        (REGEX, {"regex": r"^[\w .-]+$"}),
        ("column_values_to_not_be_null", {}),
    ]

    def is_met(name, arguments):
        try:
            return library.validate(library.build(f"expect_{name}", arguments), frame).met
        except library.EvaluationError:
            return False

    offered = [(name, arguments | {"column": "v", "mostly": mostly}) for name, arguments in offered]
    met = suite(*(expectation for expectation in offered if is_met(*expectation)))
    with_suite, without = (
        in_batches(frame, batches, **given).repairs() for given in ({"expectations": met}, {})
    )
    assert set(with_suite.row[with_suite.column == "v"]) <= set(without.row[without.column == "v"])
