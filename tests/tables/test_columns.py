import pytest

from ihc_dagster.errors import InputError
from ihc_dagster.tables import match_columns
from ihc_dagster.tables.columns import unique_names


def test_order_case_and_spacing_are_ignored():
    expected = ["Zip Code", "année", "first_name", "city"]
    assert match_columns(expected, [" CITY\xa0", "First Name", "zipcode", "anne\u0301e"], "b.csv") == [
        2,
        3,
        1,
        0,
    ]


def test_exact_spellings_are_paired_first():
    assert match_columns(["a b", "ab", "AB"], ["AB", "ab", "a b"], "b.csv") == [2, 1, 0]


def test_equal_names_keep_their_order():
    assert match_columns(["x", "x", "y"], ["y", "X", "X"], "b.csv") == [1, 2, 0]


def test_missing_and_new_columns_are_named():
    with pytest.raises(InputError, match=r"b\.csv.*missing: 'zip'; new: 'postcode', 'note'"):
        match_columns(["city", "zip"], ["city", "postcode", "note"], "b.csv")


def test_an_invented_name_never_takes_a_real_one():
    assert unique_names(["a", "a", "a_2", "", "column_4"]) == ["a", "a_3", "a_2", "column_4_2", "column_4"]
